import itertools
import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

from grouser.actors import catalog
from grouser.common import jit
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from tests.support.files import SHARED, write_mission
from tests.support.rig import Rig

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# A shell's background job ignores Ctrl-C, and so would every command that a test interrupts.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_sessionstart(session):
    """Before there are parallel workers, compiles every kernel once, so no test waits for that."""
    if session.config.getoption("numprocesses", None) and not hasattr(
        session.config, "workerinput"
    ):
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            list(pool.map(jit.warm_up, _modules_with_kernels()))


def _modules_with_kernels():
    for name in catalog.names():
        catalog.actor_class(name)
    return sorted(name for name in sys.modules if name.startswith("grouser."))


@pytest.fixture(autouse=True)
def _apart_from_other_runs(monkeypatch):
    """No test can see, or stop, a run that it did not start."""
    folder = tempfile.mkdtemp(prefix="gt", dir="/tmp")
    monkeypatch.setenv("GROUSER_RUNTIME_DIR", f"{folder}/runtime")
    monkeypatch.setenv("XDG_STATE_HOME", f"{folder}/state")
    monkeypatch.setenv("XDG_CONFIG_HOME", f"{folder}/config")
    monkeypatch.delenv("GROUSER_KEYS", raising=False)
    yield
    shutil.rmtree(folder)


@pytest.fixture
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip(f"the public data is not at {SHARED}; GROUSER_SHARED can point to it")
    return SHARED


@pytest.fixture(scope="session")
def ardito():
    return load_rover(bundled("rovers")["ardito"])


@pytest.fixture
def rig(tmp_path):
    """Makes lockstep runs; it takes the arguments of `write_mission`, and a seed."""
    numbers = itertools.count()

    def make(*arguments, seed=None, **options):
        mission = write_mission(tmp_path, *arguments, **options)
        return Rig(mission, tmp_path / f"run{next(numbers)}", seed=seed)

    return make
