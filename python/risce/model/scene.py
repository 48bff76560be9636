"""The two hops of a link, from which the cascade follows."""

from dataclasses import dataclass

import numpy as np

from . import checks
from .arrays import Arrays, wrap
from .channel import Channel, HoldsChannel
from .checks import ComplexArray, InputError, RealArray
from .paths import Paths

PAPER_HOP_DELAY_S = 100e-9


@dataclass(frozen=True, eq=False)
class Hop:
    """The paths between the surface and one end, whose array sees each at `angle`.

    To the surface:    G(f) = Σ gain · exp(−j2π·f·delay) · a_RIS(ris_y, ris_z) a(Nt, angle)ᴴ
    From the surface:  R(f) = Σ gain · exp(−j2π·f·delay) · a(Nr, angle) a_RIS(ris_y, ris_z)ᴴ

    Args:
        gain: Each path's complex gain.
        delay_s: Its delay.
        ris_y: Its phase step from one element of the surface to the next along y, in radians.
        ris_z: The same along z.
        angle: Its phase step from one antenna to the next.

    Example:
        >>> line_of_sight = Hop([1.0], [20e-9], [0.8], [-0.1], [0.3])
    """

    gain: ComplexArray
    delay_s: RealArray
    ris_y: RealArray
    ris_z: RealArray
    angle: RealArray

    def __post_init__(self) -> None:
        gain = checks.array("gain", self.gain, complex, ("L",))
        names = ("delay_s", "ris_y", "ris_z", "angle")
        rest = {name: checks.array(name, getattr(self, name), float, gain.shape) for name in names}
        checks.settle(self, gain=gain, **rest)

    def __len__(self) -> int:
        return len(self.gain)


@dataclass(frozen=True, eq=False)
class Scene(HoldsChannel):
    """A simulated or ray-traced link: H = R·diag(v)·G, plus the `direct` paths.

    Args:
        arrays: The sizes of the three arrays.
        bs_hop: G, the paths from the base station to the surface.
        ue_hop: R, the paths from the surface to the user.
        direct: The paths that pass the surface by.

    Example:
        >>> one = Hop([1], [0], [0.4], [0], [0])
        >>> two = Hop([1, 0.5], [0, 20e-9], [0.1, 2], [0, 0], [0.3, -1])
        >>> len(Scene(Arrays(), one, two).channel().cascade)
        2
    """

    arrays: Arrays
    bs_hop: Hop
    ue_hop: Hop
    direct: Paths | None = None

    def __post_init__(self) -> None:
        checks.instance("arrays", self.arrays, Arrays)
        for name in ("bs_hop", "ue_hop"):
            checks.instance(name, getattr(self, name), Hop)
        if self.direct is not None:
            direct = checks.instance("direct", self.direct, Paths)
            if direct.arrays != self.arrays.without_ris():
                raise InputError("the direct paths must have the scene's antennas and no surface")

    def channel(self) -> Channel:
        """Every pair of a BS-side path m and a user-side path n, as cascade path m·Lr + n."""
        first, second = self.bs_hop, self.ue_hop
        cascade = Paths(
            self.arrays,
            # The product of two unit-norm RIS responses is 1/√M times a unit-norm one.
            gain=np.outer(first.gain, second.gain).ravel() / np.sqrt(self.arrays.n_ris),
            delay_s=np.add.outer(first.delay_s, second.delay_s).ravel(),
            ris_y=wrap(np.subtract.outer(first.ris_y, second.ris_y).ravel()),
            ris_z=wrap(np.subtract.outer(first.ris_z, second.ris_z).ravel()),
            bs=wrap(np.repeat(first.angle, len(second))),
            ue=wrap(np.tile(second.angle, len(first))),
        )
        return Channel(cascade, self.direct)

    def _held_channel(self) -> Channel:
        return self.channel()


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Samples of CN(0, 1)."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def draw_paper_scene(
    rng: np.random.Generator,
    arrays: Arrays | None = None,
    n_bs_paths: int = 3,
    n_ue_paths: int = 3,
) -> Scene:
    """The paper's channel: uniform angles, delays of up to 100 ns a hop, and Gaussian gains.

    The BS-side gains are scaled by √M, so that the cascade gains have unit variance.

    Args:
        rng: A NumPy generator.
        arrays: By default the paper's.
        n_bs_paths: The paths from the base station to the surface, L.
        n_ue_paths: The paths from the surface to the user, Lr.

    Example:
        >>> len(draw_paper_scene(np.random.default_rng(0), n_ue_paths=2).channel().cascade)
        6
    """
    arrays = arrays or Arrays()

    def hop(count: int, scale: float) -> Hop:
        gain = scale * complex_normal(rng, (count,))
        delay_s = rng.uniform(0, PAPER_HOP_DELAY_S, count)
        return Hop(gain, delay_s, *rng.uniform(-np.pi, np.pi, (3, count)))

    return Scene(
        arrays,
        hop(checks.whole("n_bs_paths", n_bs_paths, most=64), np.sqrt(arrays.n_ris)),
        hop(checks.whole("n_ue_paths", n_ue_paths, most=64), 1.0),
    )
