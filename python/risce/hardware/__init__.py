"""Drivers for real surfaces, and an emulated board to try them on."""

from .driver import RisDriver, RisSetting, SurfaceError
from .emulated_ris import EmulatedRis
from .emulator import OpenSourceRisEmulator
from .open_source_ris import OpenSourceRis
from .zmq_ris import ZmqRis, serve_settings

__all__ = [
    "EmulatedRis",
    "OpenSourceRis",
    "OpenSourceRisEmulator",
    "RisDriver",
    "RisSetting",
    "SurfaceError",
    "ZmqRis",
    "serve_settings",
]
