import signal
from pathlib import Path

import pytest


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored, which the commands under test would
    # inherit.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(config, items):
    """In a parallel run the slowest files come first, so that the workers end together."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: item.path.parent.name not in ("install", "estimation"))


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


@pytest.fixture(scope="session")
def platform():
    """GNU Radio Companion's model, with all blocks loaded."""
    from gnuradio import gr
    from gnuradio.grc.core.platform import Platform

    platform = Platform(prefs=gr.prefs(), version=gr.version(), version_parts=("3", "10", "0"))
    platform.build_library()
    return platform


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `risce` in an empty folder. Returns its status, and its lines on stdout and stderr."""
    from gnuradio.risce.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as ending:
            status = ending.code
        printed = capsys.readouterr()
        return status, printed.out.splitlines(), printed.err.splitlines()

    return run
