"""The paths of a fit, and how they are tied to each other."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...model.checks import ComplexArray, IndexArray, RealArray
from ..lazy import lazy

# What an axis of a path belongs to: its delay, or its wave at the surface or at an end.
DELAY, RIS, BS, UE = range(4)


class Group(NamedTuple):
    """Cascade paths that come and go together: all pairs of one hop's path, or one unpaired.

    `side` is `BS` or `UE` for a hop's path, and None for an unpaired one.
    """

    side: int | None
    members: IndexArray


@dataclass(frozen=True)
class Structure:
    """Unpaired cascade paths, or a product of the paths of the two hops.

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
    def n_groups(self) -> int:
        return sum(self.shape) if self.is_product else self.n_paths

    @lazy
    def grid(self) -> IndexArray:
        grid = np.arange(self.n_paths).reshape(self.shape)
        grid.setflags(write=False)
        return grid

    def groups(self) -> list[Group]:
        if not self.is_product:
            return [Group(None, members) for members in self.grid]
        return [Group(BS, row) for row in self.grid] + [Group(UE, column) for column in self.grid.T]

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(n_paths: int, n_ue_paths: int | None = None) -> "Structure":
        """The one that searches share, with all that it has worked out."""
        return Structure(n_paths, n_ue_paths)

    def changed(self, side: int | None, step: int) -> "Structure":
        """With `step` more groups on `side`. An unpaired path unties a product."""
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
        return (self.n_groups - 1) * shared + n_bs_paths * at_bs + n_ue_paths * at_ue

    def ties(self, owner: int) -> RealArray:
        """[U, n]: how far each path moves along an axis of `owner`, for each of its n unknowns."""
        if not self.is_product:
            return np.eye(self.n_paths)
        n_bs_paths, n_ue_paths = self.shape
        bs = np.repeat(np.eye(n_bs_paths), n_ue_paths, axis=0)
        ue = np.tile(np.eye(n_ue_paths), (n_bs_paths, 1))
        # Moving all paths of one hop is the same as moving all of the other, so one stays.
        return bs if owner == BS else ue if owner == UE else np.hstack([bs, ue[:, 1:]])


class PathSet(NamedTuple):
    """Paths in a sounding's units: `parameters` [U, axes] and `gain` [U]."""

    parameters: RealArray
    gain: ComplexArray
    structure: Structure

    @classmethod
    def unpaired(cls, parameters: RealArray, gain: ComplexArray) -> "PathSet":
        return cls(parameters, gain, Structure.of(len(gain)))

    def take(self, index: IndexArray | list[int]) -> "PathSet":
        """Some of the paths, unpaired."""
        return PathSet.unpaired(self.parameters.take(index, axis=0), self.gain.take(index))
