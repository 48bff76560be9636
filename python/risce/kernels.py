"""Loads the build of the C++ kernels that suits this processor.

``RISCE_KERNELS=baseline`` in the environment forces the build that runs on any processor.
"""

import importlib
import importlib.util
import os
from types import ModuleType

import numpy as np


def load(variant: str) -> ModuleType:
    """Return the ``baseline`` or the ``avx2`` build."""
    kernels = importlib.import_module(f"._kernels_{variant}", __package__)
    if int(np.__version__.partition(".")[0]) >= 2 and not kernels.knows_numpy_2:
        # They would crash on the first array.
        raise ImportError(
            "the kernels were built with a pybind11 older than 2.12, which cannot read NumPy 2's "
            "arrays: use the system's NumPy, or install gr-risce with pip",
            name=kernels.__name__,
        )
    return kernels


def _best_variant() -> str:
    wanted = os.environ.get("RISCE_KERNELS") != "baseline"
    built = importlib.util.find_spec("._kernels_avx2", __package__) is not None
    return "avx2" if wanted and built and load("baseline").cpu_has_avx2() else "baseline"


VARIANT = _best_variant()
core = load(VARIANT)
