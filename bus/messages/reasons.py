"""Reason codes: why a rover does what it does, for programs to branch on."""

from enum import StrEnum, auto


class Reason(StrEnum):
    """A message's `code` is one of these in lower case, and `bus/wording.py` has its sentence.

    The key is typed as plain text, so that no reader drops a message for a newer release's code.
    """

    # There is no permit to move.
    STARTING = auto()
    RESTARTING = auto()
    NOT_ANSWERING = auto()
    OUT_OF_RESTARTS = auto()
    HELD_BY_FAULT = auto()
    ESTOP = auto()
    SHUTTING_DOWN = auto()
    FEED_AWAITED = auto()
    FEED_SILENT = auto()
    FEED_FAULTY = auto()

    # The arbiter passes no motion on.
    ESTOP_BUTTON = auto()
    NO_PERMIT = auto()
    DRIVE_SILENT = auto()
    DRIVE_PROBLEM = auto()
    NO_INPUT = auto()
    NO_PLAN = auto()
    IDLE = auto()
    BEACON_WARNING = auto()
    OVERTURNED = auto()
    TILTED = auto()
    CANNOT_CRAB = auto()

    # The planner waits.
    NO_POSE = auto()
    NO_SCANS = auto()
    PLANNING = auto()
    LOOKING_AGAIN = auto()
    YIELDING = auto()

    # The planner has given up.
    NO_ROUTE = auto()
    NO_PROGRESS = auto()
    WANDERED = auto()
    SHUTTLING = auto()
    DIGGING = auto()
    OFF_TARGET = auto()

    # What the rover is doing. In a rescue, `Rescue.phase` says more.
    TO_WAYPOINT = auto()
    TO_GOAL = auto()
    TELEOP = auto()
    GAVE_UP = auto()
    ENTRAPPED = auto()
    IN_RESCUE = auto()

    # An order is refused.
    BAD_ORDER = auto()
    NOT_AUTHORISED = auto()
    TOO_LATE = auto()
    BUTTON_PRESSED = auto()
    STOPPED_SINCE = auto()
    STILL_STOPPED = auto()
    STILL_HELD = auto()
