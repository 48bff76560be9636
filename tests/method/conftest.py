import shutil
import sys

import pytest


@pytest.fixture(autouse=True)
def mine(root, tmp_path, monkeypatch):
    """The user's `mine.py`, in the current folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return shutil.copyfile(root / "tests" / "own_methods.py", tmp_path / "mine.py")
