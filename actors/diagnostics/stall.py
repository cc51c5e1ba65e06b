"""Fault isolation for a stalled wheel: a seized motor or gearbox, a rock, or a dead sensor."""

import math
from collections.abc import Callable
from typing import Final

import numpy as np

from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.drivetrain import PATIENCE, Drivetrain
from grouser.actors.diagnostics.signatures import COMMAND, MOTOR_ENCODER, WHEEL_ENCODER
from grouser.actors.diagnostics.speed_sensors import blame
from grouser.actors.diagnostics.unit import Inquiry
from grouser.bus.messages import Fault, Probe
from grouser.hardware.spec.capabilities import SPEED_SENSORS

DECLUTCH_TIME: Final = 0.2
"""Seconds for a clutch to let go, and a sound motor to spin up."""

BACK_OFF_SPEED: Final = 0.4
"""Of the speed limit."""
BACK_OFF_TIME: Final = 0.65
"""Seconds for the rover to stop pressing a wheel against whatever is in its way."""
ANSWER_TIME: Final = 0.3
"""Seconds in which the wheels' commands show that a probe has begun, or has ended."""
LONGEST_BACK_OFF: Final = 1.5
"""It never goes further than in this many seconds at that speed, whatever the motor does."""
BUDGE_TIME: Final = 0.1
"""A wheel has not seized if it turns as far as it would in this many seconds, at the least speed
that its sensor can show."""
REPROBE_TIME: Final = 1.5
"""Seconds between the back-offs of a wheel that stays stalled. With less, the rover would reverse
further than it goes forwards."""
BLOCKED_TIME: Final = 10.0
"""A blocked wheel is not probed again for this many seconds, unless it has rolled clear."""


def stall(wheel: Drivetrain) -> Inquiry[list[Fault]]:
    wheel.suspected = True
    sensors, way = wheel.sensors, math.copysign(1, wheel.now[COMMAND])
    parts = ["motor", "gearbox"]
    known_gains = MOTOR_ENCODER not in sensors
    if (known_gains or not wheel.may_probe or wheel.row[f.EASED]) and not _straining(wheel, way):
        return blame(wheel, sensors)  # it has run away, and back EMF holds the current
    if not wheel.may_probe:
        return wheel.fault("motor", "seized", parts) if (yield from _dragged(wheel)) else []
    if _skidding_round(wheel) and not _was_rolling(wheel):
        wheel.note_a_struggle()
    if wheel.clutched:
        if (found := (yield from _declutch(wheel, way))) is not None:
            return found
        parts = parts if wheel.now[f.CLOSED] else ["gearbox"]
    budged = yield from _back_off(wheel, way)
    wheel.probes = []
    if budged:
        yield from _blocked(wheel, way)
        return []
    if budged is None:
        if not _straining(wheel, way):
            return []
        seized = yield from _dragged(wheel, lambda: _straining(wheel, way) and _watched(wheel))
    elif not _straining(wheel, -way):
        return wheel.fault(SPEED_SENSORS[sensors[-1]], "dead", parts if len(sensors) == 1 else ())
    else:
        seized = not _may_be_held(wheel) or (
            yield from _dragged(wheel, lambda: _may_be_held(wheel))
        )
    return wheel.fault(parts[0], "seized", parts) if seized else []


def _straining(wheel: Drivetrain, way: float) -> bool:
    return way * wheel.now[f.CURRENT] * wheel.limits.torque_per_amp >= wheel.limits.strain


def _was_rolling(wheel: Drivetrain) -> bool:
    command = wheel.now[COMMAND]
    return bool((wheel.readings(wheel.sensors[-1]) * command > command**2 / 2).any())


def _declutch(wheel: Drivetrain, way: float) -> Inquiry[list[Fault] | None]:
    """Does the motor turn by itself? None means that it does, so the cause is beyond the clutch;
    or if that is still closed, that it will not open."""
    while not wheel.may_loosen:
        yield
        if way * wheel.now[COMMAND] <= 0 or not all(map(wheel.still, wheel.sensors)):
            return []
    wheel.declutched, began, opened = True, wheel.clock, 0.0
    inner = [k for k in wheel.sensors if k != WHEEL_ENCODER]
    while wheel.now[f.CLOSED] or all(map(wheel.still, inner)):
        yield
        if way * wheel.now[COMMAND] <= 0:
            return []
        if wheel.clock - began > PATIENCE:
            break
        opened += 0.0 if wheel.now[f.CLOSED] else wheel.dt
        if opened >= DECLUTCH_TIME:
            if _straining(wheel, way):
                return wheel.fault("motor", "seized")
            if inner:
                return blame(wheel, inner)
            break
    wheel.declutched = False
    return None


def _back_off(wheel: Drivetrain, way: float) -> Inquiry[bool | None]:
    """The whole rover reverses by a few centimetres. Does the wheel turn now? None if that was
    not tried: the rover has stopped, or the tilt guard forbids it."""
    commands, limits = wheel.flags.across(COMMAND), wheel.limits
    if way * wheel.now[COMMAND] <= 0 and not wheel.backing:
        return None
    factor = -min(1.0, BACK_OFF_SPEED * limits.top_speed / (max(map(abs, commands)) or 1.0))
    own = [Probe(k, factor, instead_of=float(command)) for k, command in enumerate(commands)]
    wheel.probes = wheel.backing or own
    sensor, began = wheel.sensors[-1], wheel.clock
    furthest = LONGEST_BACK_OFF * BACK_OFF_SPEED * limits.top_speed
    turned = asked = backed = reversing = strained = 0.0
    stalled_reading = float(wheel.now[sensor])  # a sensor frozen just off 0 would add up to a turn
    while abs(turned) < BUDGE_TIME * limits.speed[sensor]:
        yield
        now, dt = wheel.now, wheel.dt
        refused = way * now[COMMAND] > 0 and wheel.clock - began > ANSWER_TIME
        if refused or not now[COMMAND]:
            return None
        if wheel.clock - began > PATIENCE:  # to begin again would reverse the rover for ever
            return False if reversing >= BACK_OFF_TIME else None
        bitten = sensor == WHEEL_ENCODER or reversing > f.PERSISTENCE  # the clutch, that is
        if bitten and now[sensor] != stalled_reading:
            turned += now[sensor] * dt
        if way * now[COMMAND] < 0 and now[f.CLOSED]:
            reversing += dt
            backed += max(map(abs, wheel.flags.across(COMMAND))) * dt
            asked += abs(now[COMMAND]) * dt
            strained = strained + dt if _straining(wheel, -way) else 0.0
        tried = strained >= f.STALL_TIME or asked >= 2 * limits.wound_up or backed >= furthest
        if reversing >= BACK_OFF_TIME and tried:
            return False
    return True


def _blocked(wheel: Drivetrain, way: float) -> Inquiry[None]:
    """Nothing is broken. Getting clear is for whoever is driving."""
    wheel.suspected = False
    began, turned = wheel.clock, 0.0
    while abs(turned) < f.CLEAR_OF_IT and wheel.clock - began < BLOCKED_TIME:
        yield
        turned += wheel.now[wheel.sensors[-1]] * wheel.dt
        stalled_in_reverse = way * wheel.now[COMMAND] < 0 and wheel.row[f.STALLED] > BACK_OFF_TIME
        if wheel.disagreeing() or stalled_in_reverse:
            return


def _skidding_round(wheel: Drivetrain) -> bool:
    commands = wheel.flags.across(COMMAND)
    return wheel.ground.skids and min(commands) < 0 < max(commands)


def _may_be_held(wheel: Drivetrain) -> bool:
    """Rocks can pinch a wheel so that no motor turns it either way, and grippy ground can do that
    to a rover that skids round. For a pinched wheel with no pose fixes, it had better stop."""
    several = np.count_nonzero(wheel.flags.rows[:, f.STALLED] >= f.STALL_TIME) > 1
    return bool(several or wheel.wedged) and (_watched(wheel) or _skidding_round(wheel))


def _watched(wheel: Drivetrain) -> bool:
    return wheel.ground.has_fixes(wheel.flags.sampled_at)


def _dragged(wheel: Drivetrain, in_doubt: Callable[[], bool] = lambda: True) -> Inquiry[bool]:
    """Whether it is carried over the ground, before it next turns or the doubt has been over for a
    while. No rock does that. Sideways, as the rover skids round, does not count."""
    began, start, ground = wheel.flags.sampled_at, None, wheel.ground
    doubted_at = wheel.clock
    while wheel.still(wheel.sensors[-1]) and wheel.clock - doubted_at < REPROBE_TIME:
        if in_doubt():
            doubted_at = wheel.clock
        if _skidding_round(wheel):
            began, start = wheel.flags.sampled_at, None
        start = start or ground.fix_since(began)
        if start and ground.has_carried(wheel.index, start):
            return True
        yield
    return False
