"""Finds the nodes on the bus, and tests their watchdogs. Nothing here asks a motor to move."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Final

import msgspec

from grouser.hardware.canbus.feedback import Feedback
from grouser.hardware.canbus.frame import ERROR, Frame
from grouser.hardware.canbus.panel import Panel
from grouser.hardware.motors.controllers import Finding, controllers_of
from grouser.hardware.sensors.can_sensors import Instruments
from grouser.hardware.spec.axes import Axis
from grouser.hardware.spec.rover import Rover
from grouser.tools.stand import Stand

OPENING: Final = 3.0
"""Seconds for the adapter to open, and for the first frame to come."""

LISTENING: Final = 1.0
CALLS_A_CYCLE: Final = 4
"""Few enough for SocketCAN's default queue of ten."""

LEAST_RATE: Final = 0.6
"""Of the rate that a frame should have. Any slower, and its readings are mostly too old to use."""


class Node(msgspec.Struct):
    """One motor. `about` is what its controller says of itself, and `turned` is what was seen when
    it was turned, if it was."""

    component: str
    node: int
    answers: bool
    about: str = ""
    watchdog_ok: bool | None = None
    watchdog: str = ""
    turned: str = ""


class Report(msgspec.Struct):
    """`strangers` answer, but are not in the rover's file. It is `complete` once every motor has
    been turned, and someone has said what it did."""

    nodes: list[Node]
    strangers: list[int]
    problems: list[str]
    complete: bool = False


class Survey:
    def __init__(self, rover: Rover, stand: Stand) -> None:
        self._rover, self._stand = rover, stand
        self._feedback = Feedback()
        self._controllers = controllers_of(rover, self._feedback)
        self._instruments = Instruments(rover, self._controllers.axes, self._feedback)
        self._panel = Panel(rover, self._feedback)
        self._asked: set[int] = set()
        self._counts: Counter[int] = Counter()

    def run(self, leave: Callable[[], bool]) -> Report:
        """`leave` is asked for only if the test of the watchdogs would power the motors."""
        controllers, rates = self._controllers, self._listen()
        heard = self._heard()
        if not self._counts:
            can = self._rover.can
            cause = f"nothing is heard on {can.channel} at {can.bitrate} bit/s"
            problems = [f"{cause}; check the power, the bitrate and both terminators"]
        else:
            problems = self._absences(rates)
        findings = {}
        if not (controllers.test_powers_motors and heard):
            findings = self._test_watchdogs(heard)
        elif self._stand.latched or self._panel.pressed:
            problems.append("the watchdogs cannot be tested while the emergency stop is set")
        elif self._given(leave):
            findings = self._test_watchdogs(self._heard())
        else:
            problems.append("the watchdogs are not tested, as that would power the motors")
        problems += [
            f"the watchdog of {_name(axis)} {finding.text}"
            for axis, finding in findings.items()
            if not finding.sound
        ]
        problems += self._errors(heard)
        if fault := self._counts and self._stand.port.fault:
            problems.append(f"the bus has a fault: {fault}")
        nodes = [Node(a.component, a.node, self._answers(a)) for a in controllers.axes]
        for axis, node in zip(controllers.axes, nodes, strict=True):
            node.about = controllers.answering.get(axis.node, "")
            node.watchdog_ok, node.watchdog = findings.get(axis, (None, ""))
        return Report(nodes, controllers.strangers, problems)

    def _exchange(self, frames: Sequence[Frame] = ()) -> None:
        received = self._stand.exchange(frames)
        self._asked.update(key for key, _ in frames if key not in self._feedback.sources)
        ours = self._asked  # which some adapters echo
        self._counts.update(key for _, key, _ in received if not key & ERROR and key not in ours)
        self._controllers.hear(self._stand.now, self._feedback.read(received))
        self._panel.read(self._stand.now)

    def _given(self, leave: Callable[[], bool]) -> bool:
        """It listens again afterwards, as a joint may have been moved meanwhile."""
        self._stand.port.close()
        given = leave()
        self._connect()
        return given

    def _connect(self) -> None:
        self._exchange()
        began = self._stand.now
        while not self._stand.port.connected and self._stand.now - began < OPENING:
            self._exchange()
        began = self._stand.now
        while self._stand.now - began < LISTENING / 4:  # for whatever the adapter had kept
            self._exchange()

    def _listen(self) -> dict[int, float]:
        """Calls the roll, and returns how often each expected frame came."""
        stand, calls = self._stand, self._controllers.roll_call()
        self._connect()
        began, before = stand.now, self._counts.copy()
        while calls or stand.now - began < LISTENING:
            self._exchange(calls[:CALLS_A_CYCLE])
            del calls[:CALLS_A_CYCLE]
        self._exchange()
        counts = self._counts - before
        return {key: counts[key] / (stand.now - began) for key in self._feedback.sources}

    def _heard(self) -> list[Axis]:
        """Those whose every frame is fresh."""
        now, frames = self._stand.now, self._controllers.frames
        return [a for a in frames if all(self._feedback.fresh(now, key) for key in frames[a])]

    def _answers(self, axis: Axis) -> bool:
        frames = self._controllers.frames[axis]
        return axis.node in self._controllers.answering or any(
            map(self._counts.__contains__, frames)
        )

    def _absences(self, rates: dict[int, float]) -> list[str]:
        absent = [axis for axis in self._controllers.axes if not self._answers(axis)]
        problems = [f"{_name(axis)} does not answer" for axis in absent]
        excused = {key for axis in absent for key in self._controllers.frames[axis]}
        for key, (sender, name, period) in self._feedback.sources.items():
            wanted = f"it must send that {1 / period:g} times a second"
            if key in excused:
                continue
            if not rates[key]:
                problems.append(f"{sender} does not send {name}; {wanted}")
            elif rates[key] * period < LEAST_RATE:
                problems.append(f"{sender} sends {name} at {rates[key]:.0f} Hz; {wanted}")
            elif self._feedback.seen[key] < 0:
                problems.append(f"{sender} sends {name} with another length than it should have")
        return problems

    def _test_watchdogs(self, axes: Sequence[Axis]) -> dict[Axis, Finding]:
        test = self._controllers.test_watchdogs(axes)
        try:
            while True:
                self._exchange(next(test))
        except StopIteration as ended:
            findings: dict[Axis, Finding] = ended.value
        return findings

    def _errors(self, axes: Sequence[Axis]) -> list[str]:
        """Those that have outlasted the test of the watchdogs, and motors in the wrong place."""
        for _ in range(2 * len(self._controllers.axes)):
            self._exchange(self._controllers.poll())
        errors = [(a, error) for a, error in self._controllers.unready() if error and a in axes]
        problems = [f"{_name(axis)} reports {error}" for axis, error in errors]
        if not self._feedback.missing(self._stand.now):
            for axis, plugged in self._instruments.misplugged():
                problems.append(f"{_name(axis)} has node {plugged} in its plug")
        return problems


def _name(axis: Axis) -> str:
    return f"{axis.component} (node {axis.node})"
