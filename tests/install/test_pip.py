"""These fetch the build's tools and NumPy 2 from pip's index."""

import shutil
import sys

import pytest

pytestmark = pytest.mark.timeout(1800)
# The packaging is under test, not the optimiser.
QUICK_BUILD = {"CMAKE_ARGS": "-DRISCE_AVX2=OFF -DCMAKE_CXX_FLAGS_RELEASE=-O0"}
NUMPY = "import numpy; print(numpy.__version__, numpy.__file__)"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("pip")


@pytest.fixture(scope="module")
def url(copy_checkout, folder, shell):
    source = copy_checkout(folder / "gr-risce")
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost")
    shell(*git, "init")
    shell(*git, "add", ".")
    shell(*git, "commit", "--no-gpg-sign", "--no-verify", "-m", "test")
    return f"git+{source.as_uri()}@{shell(*git, 'rev-parse', 'HEAD').stdout.strip()}#egg=gr-risce"


@pytest.fixture(scope="module")
def pip(folder, shell, system_python):
    """Runs pip for an environment that it makes. Its cache keeps a commit's wheel, once built."""

    def run(venv, *arguments, gnu_radio=True):
        shell(
            system_python,
            "-m",
            "venv",
            "--without-pip",
            *["--system-site-packages"] * gnu_radio,
            venv,
        )
        env = QUICK_BUILD | {"PIP_CACHE_DIR": folder / "cache"}
        shell(sys.executable, "-m", "pip", "--python", venv, *arguments, env=env)

    return run


@pytest.fixture(scope="module")
def wheel(folder, pip, url):
    pip(folder / "builder", "wheel", "--no-deps", "--wheel-dir", folder, url)
    (built,) = folder.glob("*.whl")
    return built


@pytest.mark.parametrize("origin", ["wheel", "url"])
def test_beside_gnu_radio(request, origin, pip, shell, system_python, use_with_gnu_radio, tmp_path):
    venv = tmp_path / "venv"
    pip(venv, "install", request.getfixturevalue(origin))
    numpy = shell(venv / "bin" / "python", "-c", NUMPY).stdout
    assert numpy == shell(system_python, "-c", NUMPY).stdout
    use_with_gnu_radio(venv)


def test_the_baseline_kernels_which_a_checkout_leaves_out_pass_their_tests(
    root, shell, tmp_path, wheel
):
    shutil.unpack_archive(wheel, tmp_path, "zip")
    tests = sorted(root.glob("tests/*/test_*kernel*.py"))
    pytest_command = (sys.executable, "-m", "pytest", "-v", "-p", "no:cacheprovider")
    passed = shell(*pytest_command, *tests, env={"PYTHONPATH": tmp_path}).stdout
    assert "[baseline" in passed and "[avx2" not in passed


def test_without_gnu_radio_on_numpy_2(pip, root, shell, tmp_path, wheel):
    pip(tmp_path / "venv", "install", "--no-compile", wheel, "numpy>=2", gnu_radio=False)
    shutil.copytree(root / "tests" / "files" / "version1", tmp_path / "in")

    def risce(line, status=0):
        return shell(tmp_path / "venv/bin/risce", *line.split(), status=status, cwd=tmp_path)

    assert ": ok, 2 paths" in risce("estimate in/capture.mat --out estimates").stdout
    risce("beamform estimates/capture.npz --out weights --snr-db 20 --format mat --tones 8")
    assert (tmp_path / "weights" / "capture.mat").exists()
    risce("study --out study --snr-db 20 --methods ml --channels 1 --workers 1 --bs-paths 1")
    assert list((tmp_path / "study").glob("*.csv"))

    for line, missing in (
        ("demo", "GNU Radio"),
        ("estimate in/capture-v7.3.mat --out estimates", "h5py"),
    ):
        (said,) = risce(line, status=1).stderr.splitlines()
        assert missing in said
    assert "note    no GNU Radio in this Python" in risce("doctor").stdout
