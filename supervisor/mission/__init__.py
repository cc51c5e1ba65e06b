"""Loads a mission's file, checks it, and wires its actors."""

from grouser.supervisor.mission.loading import Mission as Mission
from grouser.supervisor.mission.loading import load_mission

__all__ = ["load_mission"]
