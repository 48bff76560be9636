"""How the paths of a fit are tied to each other."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.checks import IndexArray, RealArray
from .lazy import lazy

# The groups of a path's axes: its delay, and its wave at the surface and at the two ends.
DELAY, RIS, BS, UE = range(4)


class Part(NamedTuple):
    """What a search adds or drops at once: one path of a hop, or one free path of the cascade.

    `side` is `BS` or `UE` for a hop's path, and None for a free one. `members` are the cascade
    paths that it takes part in.
    """

    side: int | None
    members: IndexArray


@dataclass(frozen=True)
class Structure:
    """Free cascade paths, or a product of the paths of the two hops.

    In a product, cascade path m·`n_ue_paths` + n pairs BS-side path m with user-side path n. Their
    delays and waves at the surface add, and their gains multiply.
    """

    n_paths: int
    n_ue_paths: int | None = None

    @lazy
    def is_product(self) -> bool:
        return self.n_ue_paths is not None

    @lazy
    def shape(self) -> tuple[int, int]:
        """The numbers of BS-side and user-side paths of a product."""
        n_ue_paths = self.n_ue_paths or 1
        return self.n_paths // n_ue_paths, n_ue_paths

    @lazy
    def n_parts(self) -> int:
        return sum(self.shape) if self.is_product else self.n_paths

    @lazy
    def grid(self) -> IndexArray:
        grid = np.arange(self.n_paths).reshape(self.shape)
        grid.setflags(write=False)
        return grid

    def parts(self) -> list[Part]:
        if not self.is_product:
            return [Part(None, members) for members in self.grid]
        return [Part(BS, row) for row in self.grid] + [Part(UE, column) for column in self.grid.T]

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(n_paths: int, n_ue_paths: int | None = None) -> "Structure":
        """The one that searches share, with all that it has worked out."""
        return Structure(n_paths, n_ue_paths)

    def changed(self, side: int | None, step: int) -> "Structure":
        """With `step` more parts on `side`. A free path unties a product."""
        if side is None:
            return Structure.of(self.n_paths + step)
        n_bs_paths, n_ue_paths = self.shape
        n_bs_paths, n_ue_paths = n_bs_paths + step * (side == BS), n_ue_paths + step * (side == UE)
        return Structure.of(n_bs_paths * n_ue_paths, n_ue_paths)

    def count(self, shared: int, at_bs: int, at_ue: int) -> int:
        """The unknowns, if a path has so many that both hops add to, and so many at each end."""
        if not self.is_product:
            return self.n_paths * (shared + at_bs + at_ue)
        n_bs_paths, n_ue_paths = self.shape
        return (self.n_parts - 1) * shared + n_bs_paths * at_bs + n_ue_paths * at_ue

    def ties(self, group: int) -> RealArray:
        """[U, n]: how far each path moves along an axis of `group`, for each of its n unknowns."""
        if not self.is_product:
            return np.eye(self.n_paths)
        n_bs_paths, n_ue_paths = self.shape
        bs = np.repeat(np.eye(n_bs_paths), n_ue_paths, axis=0)
        ue = np.tile(np.eye(n_ue_paths), (n_bs_paths, 1))
        # Moving all paths of one hop is the same as moving all of the other, so one stays.
        return bs if group == BS else ue if group == UE else np.hstack([bs, ue[:, 1:]])
