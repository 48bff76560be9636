"""Loads the build of the C++ kernels that suits this processor.

An installation has both builds, and a checkout only the one that it needs.
``RISCE_KERNELS=baseline`` in the environment forces the build that runs on any processor.
"""

import importlib
import importlib.util
import os
from types import ModuleType

import numpy as np

_NUMPY_MAJOR = int(np.__version__.partition(".")[0])


def load(variant: str) -> ModuleType:
    """Return the ``baseline`` or the ``avx2`` build."""
    kernels = importlib.import_module(f"._kernels_{variant}", __package__)
    if _NUMPY_MAJOR >= 2 and not kernels.knows_numpy_2:
        # They would crash on the first array.
        raise ImportError(
            "the kernels were built with a pybind11 older than 2.12, which cannot read NumPy 2's "
            "arrays: use the system's NumPy, or install gr-risce with pip",
            name=kernels.__name__,
        )
    return kernels


def usable_variants() -> list[str]:
    """The builds that are present and that this processor can run, the fastest last."""
    # An AVX2 build cannot be asked: without AVX2, merely loading it may end the process.
    numpy_core = "numpy._core" if _NUMPY_MAJOR >= 2 else "numpy.core"
    has = importlib.import_module(f"{numpy_core}._multiarray_umath").__cpu_features__
    runs = ["baseline", "avx2"] if has.get("AVX2") and has.get("FMA3") else ["baseline"]
    return [name for name in runs if importlib.util.find_spec(f"._kernels_{name}", __package__)]


def _best_variant() -> str:
    usable = usable_variants()
    return usable[-1] if usable and os.environ.get("RISCE_KERNELS") != "baseline" else "baseline"


VARIANT = _best_variant()
core = load(VARIANT)
