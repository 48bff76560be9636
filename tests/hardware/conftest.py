from concurrent.futures import ThreadPoolExecutor

import pytest
from gnuradio.risce import OpenSourceRisEmulator


@pytest.fixture
def board():
    with OpenSourceRisEmulator(latch_delay_s=1e-3) as emulator:
        yield emulator


@pytest.fixture
def background():
    """Runs a call in another thread, and returns its future."""
    with ThreadPoolExecutor() as pool:
        yield pool.submit
