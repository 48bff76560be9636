import importlib
import subprocess
import sys

import pytest
from gnuradio.risce import kernels


def test_kernels_that_would_crash_under_numpy_2_are_refused(monkeypatch):
    monkeypatch.setattr(kernels.core, "knows_numpy_2", False)
    monkeypatch.setattr(kernels, "_NUMPY_MAJOR", 2)
    with pytest.raises(ImportError, match="use the system's NumPy"):
        kernels.load(kernels.VARIANT)


def test_a_processor_without_avx2_is_never_given_that_build(monkeypatch):
    core = "numpy._core" if kernels._NUMPY_MAJOR >= 2 else "numpy.core"
    features = importlib.import_module(f"{core}._multiarray_umath").__cpu_features__
    monkeypatch.setitem(features, "AVX2", False)
    assert "avx2" not in kernels.usable_variants()
    assert kernels._best_variant() == "baseline"


def test_everything_imports_where_the_modules_of_unix_are_missing():
    code = """
import importlib, pkgutil, sys
from gnuradio import gr, risce
sys.modules.update(dict.fromkeys(["termios", "tty", "pty", "resource", "grp"]))
for module in pkgutil.walk_packages(risce.__path__, "gnuradio.risce."):
    if "._kernels" not in module.name and not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
