"""Recordings: reading and writing the bus's messages as MCAP files."""

from grouser.bus.recording.file import Recording

__all__ = ["Recording"]
