"""Summarises one rover for the console: its newest messages, their age, and its headline."""

from typing import Any, Final, Literal, NamedTuple, TypeVar

from grouser.actors.base import Briefing
from grouser.bus import messages as m
from grouser.bus.topics import BY_NAME, BY_TYPE, lookup
from grouser.bus.wording import from_text
from grouser.tools.console.history import decode
from grouser.tools.console.source import Source

SHOWN: Final = (
    *("pose", "truth", "wheels", "traction", "posture", "faults", "links"),
    *("plan", "obstacles", "progress", "goal", "entrapment", "rescue", "claw"),
    *("permit", "command", "wheel_command", "drive_state", "status"),
)

STALE_AFTER: Final = 1.0
MISSED: Final = 3
"""A topic is stale after that many seconds, or after this many of its periods if that is longer."""
IDLE_RATES: Final = {"rescue": 1.0, "grip": 1.0}

STANDING: Final = 0.03
"""Of the speed limit."""

Tone = Literal["moving", "waiting", "trouble", "stopped", "unknown"]
Kind = TypeVar("Kind", bound=m.Message)


def is_stale(topic: str, age: float) -> bool:
    """A topic that has no rate is never stale."""
    row = lookup(topic)
    if row is None or not row.rate_hz:
        return False
    return age > max(STALE_AFTER, MISSED / IDLE_RATES.get(row.name, row.rate_hz))


class Reading(NamedTuple):
    at: float
    age: float
    stale: bool
    message: Any


class Situation:
    def __init__(self, source: Source, briefing: Briefing, now: float) -> None:
        self._briefing = briefing
        self.readings: dict[str, Reading] = {}
        rover = briefing.name
        for name in SHOWN:
            topic = source.status_topic(rover) if name == "status" else f"{rover}/{name}"
            heard = source.history.newest(topic, now)
            if heard and name in BY_NAME and (message := decode(heard.payload, BY_NAME[name].type)):
                age = now - heard.at + source.lag(rover)
                self.readings[name] = Reading(heard.at, age, is_stale(topic, age), message)
        for each in self.readings["status"].message.rovers if "status" in self.readings else ():
            if not each.code:
                each.code, each.cause, _ = from_text(each.activity)

    def fresh(self, kind: type[Kind]) -> Kind | None:
        reading = self.readings.get(BY_TYPE[kind].name)
        return reading.message if reading and not reading.stale else None

    def headline(self) -> tuple[Tone, str]:
        """The supervisor's own words, and whatever lower in the chain keeps the rover still."""
        status = self.fresh(m.Status)
        mine = [r for r in status.rovers if r.name == self._briefing.name] if status else []
        if not mine:
            last = self.readings.get("status")
            since = f"for {last.age:.0f} s" if last else "yet"
            return "unknown", f"no word from its supervisor {since}"
        activity, permit, command = mine[0].activity, self.fresh(m.Permit), self.fresh(m.Command)
        code, cause = mine[0].code, mine[0].cause or activity  # a button stands for the advice
        if mine[0].estop or (permit and permit.held):
            return "stopped", cause
        if code == m.Reason.GAVE_UP:
            return "trouble", cause
        if (entrapment := self.fresh(m.Entrapment)) and entrapment.state == "entrapped":
            already_said = code == m.Reason.ENTRAPPED
            return "trouble", activity if already_said else f"{activity}, but entrapped"
        if permit and permit.reason:
            return "waiting" if code == m.Reason.STARTING else "trouble", activity
        drive = self.fresh(m.DriveState)
        if command is None or command.source == "none" or command.reason:
            return "trouble" if drive and drive.problem else "waiting", activity
        if drive and (why := drive.problem or drive.braking):
            return "trouble" if drive.problem else "waiting", f"{activity}, but braking: {why}"
        if why := self._why_standing(command):
            return "waiting", f"{activity}: {why}"
        return "moving", activity

    def _why_standing(self, command: m.Command) -> str:
        wheels, pose = self.fresh(m.WheelCommand), self.fresh(m.Pose)
        mode = wheels.mode if wheels else ""
        if mode == "steering":
            return "steering its wheels before it sets off"
        if mode == "stopped" and not (command.speed or command.spin):
            return "no motion is asked for"
        slowest = STANDING * self._briefing.rover.limits.speed
        if mode != "spinning" and pose and abs(pose.speed) < slowest < abs(command.speed):
            return "asked to move, but making no headway yet"
        return ""
