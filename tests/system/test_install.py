"""Installed as a user would, and run from outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.files import ROOT, YARD_ROUTE


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """The working tree as a repository of its own, so that no build litters the checkout."""
    source = tmp_path / "source"
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "runs")
    shutil.copytree(ROOT, source, symlinks=True, ignore=ignored)
    call("git", "init", "-q", cwd=source)
    call("git", "add", ".", cwd=source)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    call("git", *identity, "-c", "commit.gpgsign=false", "commit", "-qm", "test", cwd=source)
    return source


@pytest.mark.skipif(not shutil.which("git"), reason="it needs git")
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_grouser_runs_a_mission(source, tmp_path, way):
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-build-isolation", "--no-index"),
    )
    what = f"git+{source.as_uri()}"
    if way == "wheel":
        call(*pip, "wheel", *offline, "-w", tmp_path, source)
        [what] = tmp_path.glob("grouser-*.whl")
    site = tmp_path / "site"
    call(*pip, "install", *offline, "--target", site, what)
    shutil.rmtree(source)
    assert [path.name for path in site.glob("*/__init__.py")] == ["__init__.py"]
    assert (site / "grouser" / "configs" / "can" / "grouser.dbc").exists()

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = call(sys.executable, "-c", "import grouser.bus as b; print(b.__file__)", **options)
    assert found.startswith(str(site))
    mission = YARD_ROUTE if YARD_ROUTE.exists() else "demo"
    report = call(site / "bin" / "grouser", "run", mission, "--lockstep", "--json", **options)
    assert json.loads(report)["success"]
