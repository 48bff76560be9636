"""Loads the build of the C++ kernels that suits this processor.

``RISCE_KERNELS=baseline`` in the environment forces the build that runs on any processor.
"""

import importlib
import importlib.util
import os
from types import ModuleType


def load(variant: str) -> ModuleType:
    """Return the ``baseline`` or the ``avx2`` build."""
    return importlib.import_module(f"._kernels_{variant}", __package__)


def _best_variant() -> str:
    wanted = os.environ.get("RISCE_KERNELS") != "baseline"
    built = importlib.util.find_spec("._kernels_avx2", __package__) is not None
    return "avx2" if wanted and built and load("baseline").cpu_has_avx2() else "baseline"


VARIANT = _best_variant()
core = load(VARIANT)
