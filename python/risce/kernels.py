"""Loads the build of the C++ kernels that suits this processor.

``RISCE_KERNELS=baseline`` in the environment forces the build that runs on any processor.
"""

import importlib
import os
from types import ModuleType


def load(variant: str) -> ModuleType:
    """Return the ``baseline`` or the ``avx2`` build."""
    return importlib.import_module(f"._kernels_{variant}", __package__)


def _best_variant() -> str:
    if os.environ.get("RISCE_KERNELS") != "baseline" and load("baseline").cpu_has_avx2():
        return "avx2"
    return "baseline"


VARIANT = _best_variant()
core = load(VARIANT)
