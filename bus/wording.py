"""The sentences that people are shown for each reason code. No other code reads a sentence."""

import re
from typing import Final, NamedTuple

from grouser.bus.messages import Ack, Fault, Reason, RescuePhase
from grouser.common.component_name import ComponentName

CAUSES: Final = {
    Reason.STARTING: "starting",
    Reason.RESTARTING: "{actor} is restarting",
    Reason.NOT_ANSWERING: "{actor} is not answering",
    Reason.OUT_OF_RESTARTS: "held: {actor} has used up its restarts (last: {failure})",
    Reason.HELD_BY_FAULT: "held: {fault}",
    Reason.ESTOP: "emergency stop ({cause})",
    Reason.SHUTTING_DOWN: "shutting down",
    Reason.FEED_AWAITED: "waiting for the first {topic} from outside",
    Reason.FEED_SILENT: "no {topic} from outside for over {seconds:g} s",
    Reason.FEED_FAULTY: "the fixes from outside are faulty ({mode})",
    Reason.ESTOP_BUTTON: "emergency stop",
    Reason.NO_PERMIT: "no permit",
    Reason.DRIVE_SILENT: "no word from drive",
    Reason.NO_INPUT: "the operator has the controls, and gives no input",
    Reason.NO_PLAN: "no fresh plan, and no operator",
    Reason.IDLE: "nowhere to go",
    Reason.BEACON_WARNING: "beacon warning before autonomous motion",
    Reason.OVERTURNED: "it has overturned",
    Reason.TILTED: "too near its tipping limit to go {way}",
    Reason.CANNOT_CRAB: "this chassis cannot move sideways",
    Reason.NO_POSE: "the pose is unknown",
    Reason.NO_SCANS: "nothing from the depth sensor",
    Reason.PLANNING: "planning a route",
    Reason.LOOKING_AGAIN: "no route: {cause}; looking again",
    Reason.YIELDING: "letting something pass",
    Reason.NO_ROUTE: "no route: {cause}",
    Reason.NO_PROGRESS: "no progress for {seconds:g} s, {short:.1f} m short",
    Reason.WANDERED: "it has wandered {metres:.0f} m, {short:.1f} m short",
    Reason.SHUTTLING: "it keeps shuttling back and forth, {short:.1f} m short",
    Reason.DIGGING: "the wheels were digging in, so it backed out {metres:g} m",
    Reason.OFF_TARGET: "still {metres:.2f} m off after {attempts} attempts",
    Reason.TO_WAYPOINT: "driving to waypoint {number}",
    Reason.TO_GOAL: "driving to the operator's goal",
    Reason.TELEOP: "driven by the operator",
    Reason.GAVE_UP: "gave up: {cause}",
    Reason.ENTRAPPED: "entrapped: {doing}",
    Reason.TOO_LATE: "it arrived too late",
    Reason.BUTTON_PRESSED: "the button on the rover is still pressed",
    Reason.STOPPED_SINCE: "an emergency stop has come since it was given",
    Reason.STILL_STOPPED: "the emergency stop is latched",
    Reason.STILL_HELD: "the rover is on hold",
}
"""A code that has no entry takes its words from whatever knows the details."""

FIXES: Final[dict[str, str]] = {
    Reason.OUT_OF_RESTARTS: "clear it with `grouser resume`",
    Reason.HELD_BY_FAULT: "repair it, and then `grouser clear`",
    Reason.ESTOP: "clear it with `grouser estop --reset`",
    Reason.FEED_FAULTY: "`grouser clear` retries",
    Reason.GAVE_UP: "try again with `grouser resume`",
    Reason.TOO_LATE: "give it again",
    Reason.BUTTON_PRESSED: "release it first",
    Reason.STILL_STOPPED: "reset it first",
    Reason.STILL_HELD: "clear that with `grouser resume` first",
}

RESCUE_PHASES: Final = {
    "lining_up": "lining up to be escorted",
    "calling": "needs an escort: waiting for {partner}",
    "coupled": "being helped by {partner}",
    "clearing": "driving clear of the hazard",
    "offering": "answering {partner}'s call",
    "approaching": "on its way to help {partner}",
    "docking": "docking with {partner}",
    "backing_off": "backing off from {partner}, to try again",
    "towing": "towing {partner}",
    "bracing": "bracing behind a rock, to winch {partner}",
    "winching": "winching {partner}",
    "pushing": "pushing {partner}",
    "escorting": "crossing with {partner}",
    "undocking": "letting go of {partner}",
    "leaving": "backing away",
    "making_way": "making way for a rescue",
}


class Why(NamedTuple):
    """A reason's code and its words. The empty one is no reason, and is false."""

    code: str = ""
    cause: str = ""
    fix: str = ""

    def __bool__(self) -> bool:
        return bool(self.cause)

    @property
    def text(self) -> str:
        mark = "." if self.code == Reason.BAD_ORDER else ";"
        return f"{self.cause}{mark} {self.fix}" if self.fix else self.cause

    def plus(self, words: str) -> "Why":
        return Why(self.code, self.text + words) if words else self

    def ack(self, order_id: str, *, bad_input: bool = False) -> Ack:
        return Ack(order_id, self.text, bad_input, **self._asdict())


def why(code: Reason, **facts: object) -> Why:
    return Why(code.value, CAUSES[code].format(**facts), FIXES.get(code, ""))


def of_fault(fault: Fault) -> str:
    """Such as `steering.rear_left.motor or gearbox failed (seized)`."""
    others = (ComponentName.parse(name).part or name for name in fault.alternatives)
    return f"{' or '.join((fault.component, *others))} failed ({fault.mode})"


def of_rescue(phase: RescuePhase, partner: str, trouble: str, *, escort: bool) -> Why:
    """`escort` means that the call is for one, and not from a rover that is stuck."""
    partner, need = partner or "help", "needs an escort" if escort else "entrapped"
    if phase == "gave_up":
        return why(Reason.GAVE_UP, cause=f"{need}, and {trouble}")
    if phase == "backing_out" or (phase == "calling" and not escort):
        doing = f"waiting for {partner}" if phase == "calling" else "trying to back out"
        return why(Reason.ENTRAPPED, doing=doing)
    return Why(Reason.IN_RESCUE, RESCUE_PHASES[phase].format(partner=partner))


def from_text(text: str, *, bad_input: bool = False) -> Why:
    """For what release 0.1.0 stored or sends, which has no codes. Other text is given none."""
    if bad_input:
        return Why(Reason.BAD_ORDER, *text.split(". ", 1))
    for code, template in CAUSES.items():
        cause, fix = re.sub(r"\\\{.*?\\\}", ".*?", re.escape(template)), FIXES.get(code, "")
        if found := re.fullmatch(f"({cause})(?:; ({re.escape(fix)}))?", text[:1000]):
            return Why(code, found[1], found[2] or "")
    return Why("", text)
