import numpy as np
import pytest
from gnuradio.risce import kernels


def test_kernels_that_would_crash_under_numpy_2_are_refused(monkeypatch):
    monkeypatch.setattr(kernels.load("baseline"), "knows_numpy_2", False)
    monkeypatch.setattr(np, "__version__", "2.2.4")
    with pytest.raises(ImportError, match="use the system's NumPy"):
        kernels.load("baseline")
