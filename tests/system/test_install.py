"""One install, as a user has it: from a wheel, read-only, and away from the checkout."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from numba.core.caching import UserWideCacheLocator

from tests.support.docs import blocks
from tests.support.files import PACKAGES, ROOT

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="it needs git")

COLD = "kinematics._resolve"
"""The one kernel that the install has to compile for itself."""

AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
"""Or else root could write where it likes."""


def call(*command, **options):
    words = list(map(str, command))
    result = subprocess.run(
        words, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=600, **options
    )
    assert result.returncode == 0, f"{words}\n{result.stdout}{result.stderr}"
    return result.stdout


def files_in(folder):
    paths = (path for name in PACKAGES for path in (folder / name).rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in paths if "__pycache__" not in path.parts}


def build_wheel(home):
    """From a git URL, so that the package's symlinks must survive a clone too."""
    source = home / "source"
    patterns = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests")

    def ignored(folder, names):
        return patterns(folder, names) | ({"runs"} if folder == str(ROOT) else set())

    shutil.copytree(ROOT, source, symlinks=True, ignore=ignored)
    call("git", "init", "-q", cwd=source)
    call("git", "add", ".", cwd=source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call("git", *identity, "-c", "commit.gpgsign=false", "commit", "-qm", "test", cwd=source)
    pip("wheel", "-w", home, f"git+{source.as_uri()}")
    shutil.rmtree(source)
    return next(home.glob("grouser-*.whl"))


def pip(action, *arguments):
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
    call(sys.executable, "-m", "pip", action, *offline, *arguments)


def lend_kernels(package, cache):
    """Puts what the checkout has compiled where numba keeps a read-only install's."""
    for name in PACKAGES:
        for compiled in (ROOT / "grouser" / name).rglob("__pycache__/*.nb[ci]"):
            source = compiled.parents[1] / f"{compiled.name.partition('.')[0]}.py"
            if source.exists() and not compiled.name.startswith(COLD):
                installed = package / source.relative_to(ROOT / "grouser")
                shutil.copystat(source, installed)
                folder = cache / UserWideCacheLocator.get_suitable_cache_subpath(str(installed))
                folder.mkdir(parents=True, exist_ok=True)
                shutil.copy(compiled, folder)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("install")
    site = home / "Zoë's programs"
    pip("install", "--target", site, build_wheel(home))
    lend_kernels(site / "grouser", home / "cache" / "numba")
    call("chmod", "-R", "a-w", site)
    yield site
    call("chmod", "-R", "u+w", site)


def test_the_guide_to_your_own_rover_works_from_an_install(site, tmp_path):
    """One test, as parallel workers would each make an install."""
    assert [path.parent.name for path in site.glob("*/__init__.py")] == ["grouser"]
    assert files_in(site / "grouser") == files_in(ROOT / "grouser")

    work, cache = tmp_path / "équipe à Torino", site.parent / "cache"
    work.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    options = {"cwd": work, "env": environment}
    found = call(sys.executable, "-c", "import grouser.bus as b; print(b.__file__)", **options)
    assert found.startswith(str(site))

    def grouser(line):
        program, *words = shlex.split(line)
        return call(*AS_A_USER, site / "bin" / program, *words, **options)

    lines = re.sub(r"\\\n", "", "".join(blocks("own-rover", "sh"))).splitlines()
    printed = "".join(map(grouser, lines))
    assert [text for text in blocks("own-rover", "text") if text.rstrip() not in printed] == []
    assert "4 of 4 motors are not checked" in printed  # with no answer, no wheel is turned
    assert all((work / "scout" / name / "report.html").exists() for name in ("first", "faults"))
    assert list(cache.rglob(f"{COLD}*.nbc"))

    # The last steps need a bus. Without one, the files that they ask for can still be checked.
    rover = work / "scout" / "rover.toml"
    rover.write_text(rover.read_text().replace('interface = "sim"', 'interface = "socketcan"'))
    (work / "scout" / "field.toml").write_text(blocks("own-rover", "toml")[0])
    assert "runs until stopped" in grouser("grouser check scout/field.toml")
