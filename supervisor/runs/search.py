"""Finds a run by its folder or its gateway's address, or finds those in progress."""

import re
from contextlib import suppress
from pathlib import Path

from grouser.common.errors import BadInput
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.runtime import is_locked, runtime_folder


def runs_in_progress() -> list[RunFolder]:
    runs = []
    for folder in sorted(runtime_folder().glob("run-*")):
        with suppress(OSError):
            run = RunFolder((folder / "run").readlink())
            run.description = folder / run.description.name
            if is_locked(folder / "lock") and run.description.exists():
                runs.append(run)
    return runs


def find_run(path: Path | None) -> RunFolder:
    """The given folder or gateway, such as `tcp://10.0.0.2:7400`; or the one run in progress."""
    if str(path).startswith("tcp:"):
        from grouser.supervisor.runs.remote import RemoteRun

        return RemoteRun(re.sub("^tcp:/+", "tcp://", str(path)))  # a Path drops one slash
    if path is not None:
        return RunFolder(path)
    runs = runs_in_progress()
    if not runs:
        raise BadInput("DIR", "no live run is in progress", "Start one, or give a run's folder.")
    if len(runs) > 1:
        fix = f"Give one of: {', '.join(str(run.path) for run in runs)}."
        raise BadInput("DIR", f"{len(runs)} runs are in progress", fix)
    return runs[0]
