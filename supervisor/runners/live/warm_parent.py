"""The process that every actor is forked from, with its imports done and its kernels compiled.

It has no thread and no ZeroMQ context for a child to inherit. If the supervisor dies, it stops the
actors and tidies up. If it dies itself, Linux kills them, and the supervisor starts another.
"""

import importlib
import os
import select
import shutil
import signal
import time
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Final

import msgspec
import structlog

from grouser.actors.host import STOP_GRACE, inbox_for, preload
from grouser.bus.clock import RunClock
from grouser.bus.recording.file import seal
from grouser.common.errors import BadInput
from grouser.common.jit import warm_up
from grouser.supervisor.mission.wiring import Start, port_of
from grouser.supervisor.runners.live import control_channel
from grouser.supervisor.runners.live.actor_process import RunPlan, run_actor
from grouser.supervisor.runners.live.control_channel import CLOSED, ControlChannel
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import log_to

AFTERMATH: Final = 2.0
"""When the supervisor has died, the recorder is kept this long, to record the rover stopping."""

log = structlog.get_logger()


class WarmParent:
    def __init__(self, channel: ControlChannel, run: RunPlan) -> None:
        self._channel = channel
        self._run = run
        self._plans = {plan.address: plan for plan in run.actors}
        self._kinds = run.kinds()
        self._children: dict[int, tuple[str, int]] = {}
        self._clock = RunClock()
        log_to(Path(run.log), lambda: self._clock.now())
        self._wakeup, self._waker = os.pipe2(os.O_NONBLOCK)
        signal.set_wakeup_fd(self._waker, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)

    def warm(self) -> None:
        importlib.import_module("can.interfaces.socketcand")
        importlib.import_module("numpy.random")
        for plan in self._run.actors:
            kind = self._kinds[plan.address]
            inbox_for(kind, plan.briefing)
            preload(kind, plan.briefing)
            if "port" in kind.needs and plan.briefing:
                resolve_name(port_of(plan.name, plan.briefing.rover)[0].live)
        warm_up()
        control_channel.settle()
        self._channel.send("warm")

    def serve(self) -> bool:
        """Returns True if the supervisor said to stop, and False if it has died."""
        while True:
            self._wait(None, self._channel.fileno())
            for note in self._channel.receive():
                match note:
                    case ["start", address, start, epoch, simulator]:
                        self._clock = RunClock(epoch)
                        self._fork(address, Start(*start), simulator)
                    case ["signal", address, number]:
                        self._signal(address, number)
                    case ["ping"]:
                        self._channel.send("pong")
                    case [verb]:
                        return bool(verb != CLOSED)

    def stop_actors(self, addresses: list[str]) -> None:
        """One at a time. Each has a moment to finish, which `drive` uses to brake."""
        for address in addresses:
            for number, patience in ((signal.SIGTERM, STOP_GRACE + 0.3), (signal.SIGKILL, 1.0)):
                self._signal(address, number)
                self._signal(address, signal.SIGCONT)
                deadline = time.monotonic() + patience
                while self._pids(address) and (left := deadline - time.monotonic()) > 0:
                    self._wait(left)

    def _pids(self, address: str) -> list[int]:
        return [pid for pid, (name, _) in self._children.items() if name == address]

    def _signal(self, address: str, number: int) -> None:
        for pid in self._pids(address):  # not yet reaped, so the id cannot be someone else's
            os.kill(pid, number)

    def _wait(self, timeout: float | None, *also: int) -> None:
        """Sleeps until something happens, and reports any deaths."""
        select.select([self._wakeup, *also], [], [], timeout)
        with suppress(BlockingIOError):
            os.read(self._wakeup, 4096)
        while self._children and (death := os.waitpid(-1, os.WNOHANG))[0]:
            cause = control_channel.describe_exit(os.waitstatus_to_exitcode(death[1]))
            self._channel.send("exited", *self._children.pop(death[0]), cause)

    def _fork(self, address: str, start: Start, simulator: list[object] | None) -> None:
        parent = os.getpid()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        if pid := os.fork():
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
            self._children[pid] = (address, start.restart_count)
            self._channel.send("started", address, pid)
            return
        status = 1
        try:
            control_channel.on_parent_death(signal.SIGKILL)
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            self._channel.close()
            with suppress(OSError):
                Path("/proc/self/comm").write_text(address[-15:])  # its name in top
            if os.getppid() == parent:
                server = msgspec.convert(simulator, tuple[str, int] | None)
                plan, kind = self._plans[address], self._kinds[address]
                status = run_actor(self._run, plan, kind, start, self._clock, server)
        finally:
            os._exit(status)


def main() -> None:
    channel, plan = control_channel.join_supervisor()
    run = msgspec.msgpack.decode(plan, type=RunPlan)
    with RunFolder(Path(run.recording).parent).being_written():
        parent = WarmParent(channel, run)
        parent.warm()
        *actors, recorder = (plan.address for plan in reversed(run.actors))
        if parent.serve():
            parent.stop_actors([*actors, recorder])
            return
        log.error("the supervisor has died, so the actors are stopping")
        recorded_until = time.monotonic() + AFTERMATH
        parent.stop_actors(actors)
        time.sleep(max(0.0, recorded_until - time.monotonic()))
        parent.stop_actors([recorder])
        shutil.rmtree(run.sockets, ignore_errors=True)
        with suppress(OSError, BadInput):
            seal(Path(run.recording))
