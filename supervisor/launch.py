"""Launches a mission, live or in lockstep, from making its folder to writing its report."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import structlog

import grouser
from grouser.bus.recording.file import seal
from grouser.common.errors import BadInput
from grouser.supervisor.core.supervisor import Supervisor
from grouser.supervisor.mission.loading import Mission
from grouser.supervisor.runs.folder import RunFolder, RunInfo
from grouser.supervisor.runs.outcome import Outcome, RoverOutcome
from grouser.supervisor.runs.runtime import ending_signals

if TYPE_CHECKING:
    from grouser.supervisor.runners.live.part import Part
    from grouser.supervisor.runners.live.runner import Live
    from grouser.supervisor.runners.lockstep import Lockstep

__all__ = ["launch"]

RunHook = Callable[[RunFolder, Supervisor], AbstractContextManager[object]]
"""Entered while the run goes on, as the progress display is."""

log = structlog.get_logger()


def launch(
    mission: Mission,
    out: Path | None = None,
    *,
    lockstep: bool = False,
    onlooker: RunHook = lambda *_: nullcontext(),
    only: str | None = None,
    bind: str | None = None,
) -> tuple[RunFolder, Outcome]:
    """Runs a mission to its end. Ctrl-C, SIGTERM or SIGHUP ends it early, and in good order.

    `only` launches one rover, or `sim`. `bind` is a host to listen on, in place of the mission's.
    """
    if lockstep and (only is not None or bind is not None):
        flag = "--bind" if only is None else "--only"
        raise BadInput(flag, "lockstep runs everything in one process", "Leave out one of the two.")
    part = None
    if not lockstep:
        from grouser.supervisor.runners.live.part import Part

        part = Part(mission, only, bind)
    supervised, recorded = (part.mission, part.recorded) if part else (mission, mission)
    with ExitStack() as outer, interruption() as interrupted:
        with ExitStack() as stack:
            folder, runner = (
                _prepare_live(part, out, stack) if part else _prepare_lockstep(mission, out)
            )
            outer.enter_context(folder.being_written())
            outer.enter_context(onlooker(folder, runner.supervisor))
            runner.run(interrupted.is_set)
        misuse = runner.supervisor.misuse
        failure = str(misuse or runner.failure)
        outcome = conclude(supervised, runner.supervisor, runner.now, failure, lockstep=lockstep)
        leave_a_record(recorded, folder, outcome)
    if misuse:
        raise misuse
    return folder, outcome


def _prepare_lockstep(mission: Mission, out: Path | None) -> tuple[RunFolder, "Lockstep"]:
    from grouser.supervisor.runners.lockstep import Lockstep, require_simulated

    require_simulated(mission)
    folder = RunFolder.create(out, mission.name)
    folder.write_info(describe(mission))
    return folder, Lockstep(mission, folder)


def _prepare_live(part: "Part", out: Path | None, stack: ExitStack) -> tuple[RunFolder, "Live"]:
    from grouser.supervisor.runners.live.runner import Live, claim_rovers

    mission = part.mission
    claim_rovers(mission, stack)
    part.claim(stack)
    folder = RunFolder.create(out, f"{mission.name}-{part.only}" if part.only else mission.name)
    live = Live(part, folder, stack)
    info = describe(mission)
    info.mission = msgspec.Raw(msgspec.json.encode(part.recorded))
    info.only, info.gateways = part.only, live.gateways
    info.mode, info.sockets = "live", str(live.sockets)
    info.publishers, info.door = live.publishers, live.operator_endpoint
    info.latches = {name: str(path) for name, path in live.latch_files.items()}
    folder.write_info(info)
    return folder, live


def describe(mission: Mission) -> RunInfo:
    return RunInfo(
        grouser=grouser.__version__,
        mode="lockstep",
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        supervisor_pid=os.getpid(),
        rovers=[briefing.name for briefing in mission.rovers],
        actors=[slot.address for slot in mission.slots()],
        mission=msgspec.Raw(msgspec.json.encode(mission)),
    )


def conclude(
    mission: Mission, supervisor: Supervisor, now: float, failure: str, *, lockstep: bool
) -> Outcome:
    rovers = [
        RoverOutcome(
            name=rover.name,
            simulated=briefing.rover.simulated,
            waypoints=rover.waypoints.verdicts,
            distance=round(rover.waypoints.distance, 2),
            last_activity=rover.last_activity,
            faults=rover.faults,
        )
        for briefing, rover in zip(mission.rovers, supervisor.rovers.values(), strict=True)
    ]
    actors = supervisor.status.actors
    return Outcome(
        mission=mission.name,
        mode="lockstep" if lockstep else "live",
        seed=mission.seed,
        success=not failure and all(w.reached for rover in rovers for w in rover.waypoints),
        ending=supervisor.ending,
        duration=round(now, 2),
        rovers=rovers,
        actors=[msgspec.structs.replace(actor, pid=None, state="stopped") for actor in actors],
    )


def leave_a_record(mission: Mission, folder: RunFolder, outcome: Outcome) -> None:
    """Each file is tried by itself: a full disk must not turn the run's result into a crash."""
    from grouser.supervisor.report.page import write_page

    writers: dict[Path, Callable[[], None]] = {
        folder.report: lambda: outcome.write(folder.report),
        folder.recording: lambda: seal(folder.recording),
        folder.page: lambda: write_page(folder, mission, outcome),
    }
    for path, write in writers.items():
        try:
            write()
        except (OSError, BadInput) as error:
            log.error("cannot write", file=path.name, error=str(error))


@contextmanager
def interruption() -> Iterator[threading.Event]:
    interrupted = threading.Event()
    numbers = ending_signals() if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, lambda *_: interrupted.set()) for number in numbers}
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
