"""The interactive motor test: asks leave to turn each motor, and then what was seen.

Only a person can tell which wheel of a bare rover has turned, and which way is forwards.
"""

import math
from collections.abc import Callable
from typing import Final

from grouser.hardware.spec.axes import Axis, axes_of
from grouser.hardware.spec.rover import Rover
from grouser.tools.buscheck.survey import Report
from grouser.tools.buscheck.turning import Moved, Stopped, Turner, swing, wheel_turn
from grouser.tools.stand import SimulatedStand, Stand

Ask = Callable[[str], str | None]
"""Puts a question, and gives the answer; or None if no one is there."""

RIGHT: Final = "as it should"
TOLERANCE: Final = 0.3
"""Of the angle asked for. It allows for starting up, and for a soft loop."""

_YES: Final = ("y", "yes")


class SimulatedInspector:
    """In a rehearsal no one can see the wheels, so this tells what they truly did."""

    def __init__(self, rover: Rover, stand: Stand) -> None:
        self._places = [wheel.place for wheel in rover.wheels]
        self._stand = stand if isinstance(stand, SimulatedStand) else None
        self._rolled, self._steered = [0.0] * len(self._places), [0.0] * len(self._places)
        self._at, self._first = stand.now, self._stand and self._stand.rover.truth().steering

    def watch(self) -> None:
        if self._stand and self._first:
            truth, dt, self._at = (
                self._stand.rover.truth(),
                self._stand.now - self._at,
                self._stand.now,
            )
            for k, speed in enumerate(truth.wheel_speed):
                self._rolled[k] += speed * dt
                self._steered[k] = max(
                    self._steered[k], truth.steering[k] - self._first[k], key=abs
                )

    def account(self) -> str:
        if self._stand is None:
            return ""
        seen = []
        for place, rolled, steered in zip(self._places, self._rolled, self._steered, strict=True):
            if abs(turns := rolled / math.tau) > 0.05:
                way = "forwards" if turns > 0 else "backwards"
                seen.append(f"{place} went {abs(turns):.2f} turns {way}")
            if abs(degrees := math.degrees(steered)) > 2:
                way = "left" if degrees > 0 else "right"
                seen.append(f"{place} steered {abs(degrees):.0f} degrees {way}")
        return f"In the simulator, {' and '.join(seen) or 'nothing moved'}. "


def may_power(ask: Ask) -> bool:
    question = "With every wheel off the ground: power the motors, to test their watchdogs? [y/N]"
    return ask(question) in _YES


def interview(rover: Rover, stand: Stand, report: Report, ask: Ask) -> None:
    """Adds to the report. It ends at the first question unanswered, or leave not given."""
    for axis, node in zip(axes_of(rover), report.nodes, strict=True):
        stand.port.close()
        leave = ask(f"With every wheel off the ground: {_intention(rover, axis)}? [y/N]")
        if leave not in _YES:
            return
        inspector = SimulatedInspector(rover, stand)
        try:
            moved = Turner(rover, stand, inspector.watch).turn(axis)
        except Stopped as why:
            node.turned = "was stopped"
            report.problems.append(f"{axis.component} (node {axis.node}) was stopped: {why}")
            return
        account = inspector.account()
        mistake = _by_sensors(rover, axis, moved) or _by_eye(rover, axis, moved, account, ask)
        if mistake is None:
            return
        node.turned, fix = mistake
        if node.turned != RIGHT:
            report.problems.append(f"{axis.component} (node {axis.node}): {node.turned}; {fix}")
    report.complete = True


def _intention(rover: Rover, axis: Axis) -> str:
    if axis.steers:
        return f"steer {axis.place} {math.degrees(swing(rover)):.0f} degrees to the left, and back"
    far = "once round" if wheel_turn(rover)[1] == math.tau else "a quarter of the way round"
    return f"turn {axis.place} {far}, forwards"


def _by_sensors(rover: Rover, axis: Axis, moved: Moved) -> tuple[str, str] | None:
    """What went wrong and its fix, if the rover can tell by itself."""
    share = moved.own / moved.asked
    if abs(share - 1) > TOLERANCE:
        fix = "check its calibration, its limits and its least speed, and that it is free to turn"
        return f"it went {share:z.0%} of the way, by its own sensor", fix
    if not axis.steers and moved.current * axis.motor.torque_per_amp < -axis.motor.friction / 2 < 0:
        fix = "turn its current's sign round; on an ODrive, swap two phases and calibrate again"
        return "its current reads backwards", fix
    if not moved.outer or abs((share := moved.outer[axis.wheel] / moved.asked) - 1) <= TOLERANCE:
        return None
    most = max(range(len(moved.outer)), key=lambda k: abs(moved.outer[k]))
    if most != axis.wheel and abs(moved.outer[most] / moved.asked) > TOLERANCE:
        return f"the encoder of {rover.wheels[most].place} turned instead", _swapped(
            rover, axis, most
        )
    if share < -TOLERANCE:
        return (
            "its encoder went the other way",
            f"{_reversed(axis)}, or turn the encoder's sign round",
        )
    return f"its encoder went {share:z.0%} of the way", f"check that encoder, and {_ratios(axis)}"


def _by_eye(
    rover: Rover, axis: Axis, moved: Moved, account: str, ask: Ask
) -> tuple[str, str] | None:
    """None if no one answers."""
    answers = dict.fromkeys(_YES, (RIGHT, ""))
    answers["o"] = "it went the other way", _reversed(axis)
    answers["f"] = "it went too far, or not far enough", f"check {_ratios(axis)}"
    answers["n"] = answers["no"] = "nothing moved", "check its gears and its coupling"
    for k, wheel in enumerate(rover.wheels):
        if k != axis.wheel:
            answers[wheel.place] = f"{wheel.place} moved instead", _swapped(rover, axis, k)
    ending = zero = ""
    if axis.steers:
        degrees = math.degrees(moved.rests_at)
        ending = f", and end {abs(degrees):.0f} degrees {'left' if degrees > 0 else 'right'}"
        ending, zero = (
            ending if abs(degrees) >= 1 else ", and end straight",
            "e: it ends elsewhere; ",
        )
        answers["e"] = "it is not where its encoder says", "set its zero to straight ahead"
    question = (
        f"{account}Did {axis.place} do that{ending}? y: yes; o: the other way; f: too far or not "
        f"far enough; {zero}n: nothing moved; or the place that moved instead:"
    )
    while (answer := ask(question)) is not None:
        if (answer := answer.replace(" ", "_")) in answers:
            return answers[answer]
    return None


def _swapped(rover: Rover, axis: Axis, wheel: int) -> str:
    key = "steering_node" if axis.steers else "node"
    return f"give {rover.wheels[wheel].place} {key} = {axis.node}"


def _reversed(axis: Axis) -> str:
    if axis.steers:
        return "invert the motor's direction in its controller"
    return f"give {axis.place} reversed = {'true' if axis.direction > 0 else 'false'}"


def _ratios(axis: Axis) -> str:
    table = "steering_motor" if axis.steers else "wheel_motor"
    return f"{table}.gear_ratio, and any pole pairs, unit or angle division"
