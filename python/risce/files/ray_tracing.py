"""Ray-traced paths, in the text files of the data set WiSeCom-Lab/RIS-ray-tracing.

The files hold no orientation. The surface is taken to lie in the x–z plane and to face −y, the
base station's array to run along y and the user's along x, all at half a wavelength.
"""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..model import Arrays, Hop, InputError, Paths, Scene, checks
from ..model.checks import ComplexArray, RealArray
from .errors import FilePath, naming
from .ray_table import RayTable
from .text import read_lines

MAX_FILE_BYTES = 1 << 26
MAX_HOP_PATHS = 256
_X, _Y, _Z = range(3)


@dataclass(frozen=True, eq=False)
class _Rays:
    """L rays. `arrival` and `departure` are [3, L]: π times unit vectors away from the device.

    An element half a wavelength further along an axis leads by that component, in radians.
    """

    gain: ComplexArray
    delay_s: RealArray
    arrival: RealArray
    departure: RealArray


def load_ray_tracing(
    folder: FilePath, user: int, arrays: Arrays | None = None, direct_path: bool = False
) -> Scene:
    """The link to `user`, counted from 0, without the paths that reach the surface from behind.

    Gains are physical: rays α and β give αβ from one antenna to another by way of one element.
    As the model's array responses have unit norm, that is a cascade gain of αβ·√(M·Nt·Nr).

    Args:
        folder: Holds Info_BR.txt, Info_RM.txt and, for a direct path, Info_BM.txt.
        user: The user's number in those files.
        arrays: By default the paper's.
        direct_path: Also reads the paths that pass the surface by.

    Example:
        >>> from pathlib import Path
        >>> for name in "Info_BR.txt", "Info_RM.txt":
        ...     _ = Path(name).write_text("0 20e-9 -60 -80 0 -100 0")
        >>> len(load_ray_tracing(".", user=0).channel().cascade)
        1
    """
    arrays, user = arrays or Arrays(), checks.whole("user", user, 0)
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder; name the one that holds Info_BR.txt")
    # The model conjugates the response of the array that transmits: hence the minus signs.
    rays = _read_rays(folder / "Info_BR.txt", 0)
    gain = rays.gain * math.sqrt(arrays.n_bs * arrays.n_ris)
    columns = (gain, rays.delay_s, rays.arrival[_X], rays.arrival[_Z], -rays.departure[_Y])
    bs_hop = _hop_in_front(columns, rays.arrival, f"{folder}: the base station")

    rays = _read_rays(folder / "Info_RM.txt", user)
    gain = rays.gain * math.sqrt(arrays.n_ue * arrays.n_ris)
    columns = (gain, rays.delay_s, -rays.departure[_X], -rays.departure[_Z], rays.arrival[_X])
    ue_hop = _hop_in_front(columns, rays.departure, f"{folder}: user {user}")

    direct = (
        _direct_paths(_read_rays(folder / "Info_BM.txt", user), arrays) if direct_path else None
    )
    return Scene(arrays, bs_hop, ue_hop, direct)


def count_users(folder: FilePath) -> int:
    """How many users `folder` has paths for."""
    path = Path(folder) / "Info_RM.txt"
    with naming(path):
        return len(RayTable(read_lines(path, MAX_FILE_BYTES)).users)


def _hop_in_front(columns: tuple[np.ndarray, ...], at_surface: RealArray, who: str) -> Hop:
    in_front = at_surface[_Y] < 0
    if not in_front.any():
        raise InputError(f"{who} has no path in front of the surface, which faces −y")
    return Hop(*(column[in_front] for column in columns))


def _direct_paths(rays: _Rays, arrays: Arrays) -> Paths:
    gain, none = rays.gain * math.sqrt(arrays.n_bs * arrays.n_ue), np.zeros(len(rays.gain))
    bs, ue = -rays.departure[_Y], rays.arrival[_X]
    return Paths(arrays.without_ris(), gain, rays.delay_s, none, none, bs, ue)


def _read_rays(path: Path, user: int) -> _Rays:
    with naming(path):
        table = RayTable(read_lines(path, MAX_FILE_BYTES))
        users = table.users
        if not users:
            raise InputError("holds no paths")
        if user >= len(users):
            raise InputError(f"has users 0 to {len(users) - 1}, not {user}")
        if len(users[user]) > MAX_HOP_PATHS:
            raise InputError(f"user {user} has more than the limit of {MAX_HOP_PATHS} paths")
        phase, delay_s, power_dbm, *angles = table.values(user).T
    gain = 10 ** ((power_dbm - 30) / 20) * np.exp(1j * np.radians(phase))
    return _Rays(gain, delay_s, _phase_steps(*angles[:2]), _phase_steps(*angles[2:]))


def _phase_steps(azimuth_deg: RealArray, elevation_deg: RealArray) -> RealArray:
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    level = np.cos(elevation)
    return np.pi * np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
