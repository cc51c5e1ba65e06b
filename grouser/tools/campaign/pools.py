"""Worker pools for a campaign's runs: this computer's cores, or a Dask cluster.

Either way each thread hands its run to a worker process of its own. A run that crashes or hangs
then takes nothing else with it, and Dask's threads do not queue for one interpreter.
"""

import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Final, NamedTuple

import msgspec

from grouser.common.errors import BadInput
from grouser.tools.campaign import worker
from grouser.tools.campaign.observation import Crash, Observation
from grouser.tools.campaign.trial import Trial

ATTEMPTS: Final = 2
"""A worker that dies may have been killed from outside, so its run gets one more."""

CONNECTING: Final = 10.0
"""Seconds to wait for a scheduler's answer."""

Outcome = Observation | Crash


class Pool(NamedTuple):
    """`size` is how many runs it can make at once, now; or None if it is lost."""

    submit: Callable[[Trial], Future[Outcome]]
    size: Callable[[], int | None]


class WorkerProcesses:
    """Worker processes, started as they are needed and used again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._all: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def attempt(self, trial: Trial, *contents: bytes) -> Outcome:
        for _ in range(ATTEMPTS):
            process = self._acquire()
            assert process.stdin is not None
            assert process.stdout is not None
            with suppress(BrokenPipeError):
                process.stdin.write(worker.request(trial, contents))
                process.stdin.flush()
            output: deque[bytes] = deque(maxlen=20)
            for line in process.stdout:
                if line.startswith(worker.REPLY) and line.endswith(b"\n"):
                    self._idle.append(process)
                    reply = msgspec.json.decode(line[len(worker.REPLY) :], type=worker.Reply)
                    return reply.observation or reply.crash or Crash("")
                output.append(line)
            status = self._reap(process)
            if status == -signal.SIGPROF:
                return Crash("the run hung")
        how = f"signal {-status}" if status < 0 else f"status {status}"
        said = b"".join(output).decode(errors="replace")
        return Crash(f"{said}the worker ended with {how}".strip())

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._all.copy():
                process.kill()
        while self._idle:
            self._reap(self._idle.pop())

    def _acquire(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise RuntimeError("the campaign is over")
            while self._idle:
                if (process := self._idle.pop()).poll() is None:
                    return process
                self._reap(process)
            path = os.pathsep.join(entry or "." for entry in sys.path)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", worker.__name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the campaign, which then ends its workers
            )
            self._all.add(process)
            return process

    def _reap(self, process: subprocess.Popen[bytes]) -> int:
        with suppress(BrokenPipeError), process:
            self._all.discard(process)
        return process.wait()


@contextmanager
def local(workers: int, contents: Mapping[str, bytes]) -> Iterator[Pool]:
    processes, threads = WorkerProcesses(), ThreadPoolExecutor(workers)

    def submit(trial: Trial) -> Future[Outcome]:
        return threads.submit(processes.attempt, trial, *(contents[name] for name in trial.files))

    try:
        yield Pool(submit, lambda: workers)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        processes.close()
        threads.shutdown()


_CLUSTER_WORKERS: Final = WorkerProcesses()


def _on_a_dask_worker(trial: Trial, *contents: bytes) -> Outcome:
    return _CLUSTER_WORKERS.attempt(trial, *contents)


@contextmanager
def cluster(address: str, contents: Mapping[str, bytes]) -> Iterator[Pool]:
    try:
        import distributed
    except ImportError:
        fix = "In a clone of Grouser, run: pip install '.[dask]'."
        raise BadInput("--scheduler", "Dask is not installed", fix) from None
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError) as error:
        fix = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
        raise BadInput("--scheduler", f"cannot reach {address} ({error})", fix) from None
    with client:
        # As tasks, and not scattered, so that a lost worker takes no file with it.
        files = {name: client.submit(bytes, content) for name, content in contents.items()}
        executor = client.get_executor(pure=False)

        def submit(trial: Trial) -> Future[Outcome]:
            needed = (files[name] for name in trial.files)
            future: Future[Outcome] = executor.submit(_on_a_dask_worker, trial, *needed)
            return future

        def size() -> int | None:
            with suppress(Exception):  # a lost scheduler shows in many ways
                if client.status == "running":
                    return sum(client.nthreads().values())
            return None

        yield Pool(submit, size)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
