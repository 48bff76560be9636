import shutil
import sys

import pytest
from gnuradio.risce.kernels import VARIANT

pytestmark = pytest.mark.timeout(1800)


@pytest.fixture(scope="module")
def build(copy_checkout, shell, tmp_path_factory):
    """Laid out and configured as scripts/test does, so that ccache has the objects already."""
    source = copy_checkout(tmp_path_factory.mktemp("cmake") / "gr-risce")
    folder = source / ".risce" / "build"
    other = "BASELINE" if VARIANT == "avx2" else "AVX2"
    options = [f"-DRISCE_TEST_PYTHON={sys.executable}", f"-DRISCE_{other}=OFF"]
    options += ["-DCMAKE_CXX_COMPILER_LAUNCHER=ccache"] if shutil.which("ccache") else []
    shell("cmake", "-S", source, "-B", folder, "-G", "Ninja", *options)
    shell("cmake", "--build", folder, env={"CCACHE_BASEDIR": source})
    return folder


def uninstall(shell, build, **env):
    shell("cmake", "--build", build, "--target", "uninstall", env=env)


def test_gnu_radio_s_prefix_needs_no_setting(build, shell, system_python, tmp_path):
    prefix = shell("gnuradio-config-info", "--prefix").stdout.strip()
    shell("cmake", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    shell("cmake", "--install", build, env={"DESTDIR": tmp_path})
    (package,) = tmp_path.rglob("gnuradio/risce/kernels.py")
    searched = shell(system_python, "-c", "import sys; print(*sys.path)").stdout.split()
    assert f"/{package.parents[2].relative_to(tmp_path)}" in searched
    blocks = next(tmp_path.rglob("risce_*.block.yml")).parent
    assert f"/{blocks.relative_to(tmp_path)}" in shell("gnuradio-config-info", "--prefs").stdout
    uninstall(shell, build, DESTDIR=tmp_path)
    assert not list(tmp_path.rglob("*risce*"))


def test_the_user_s_own_prefix_works_and_is_left_clean(build, shell, use_with_gnu_radio, tmp_path):
    prefix = tmp_path / "my prefix"
    shell("cmake", build, f"-DCMAKE_INSTALL_PREFIX={prefix}")
    shell("cmake", "--install", build)
    assert not any(path.is_symlink() for path in prefix.rglob("*"))
    use_with_gnu_radio(prefix)
    other = prefix / "share" / "gnuradio" / "grc" / "blocks" / "other.block.yml"
    other.touch()
    uninstall(shell, build)
    assert [path for path in prefix.rglob("*") if path.is_file() or path.name == "risce"] == [other]


def test_ctest_runs_the_tests(build, shell):
    assert "0 tests failed out of 1" in shell("ctest", "-R", "^model$", cwd=build).stdout
