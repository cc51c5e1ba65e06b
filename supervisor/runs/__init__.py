"""A run's folder, log, outcome and locks."""

from grouser.supervisor.runs.folder import RunFolder as RunFolder
from grouser.supervisor.runs.search import find_run

__all__ = ["find_run"]
