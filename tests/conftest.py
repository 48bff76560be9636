from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def factory(root):
    """The folder of ray-traced paths, which is not part of the repository."""
    folder = root.parent / "shared" / "data" / "factory-60ghz"
    if not folder.is_dir():
        pytest.skip("the ray-traced data set ../shared/data/factory-60ghz is absent")
    return folder
