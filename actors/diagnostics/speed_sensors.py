"""Fault isolation among a wheel's speed sensors."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from grouser.actors.diagnostics import evidence
from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.drivetrain import Drivetrain
from grouser.actors.diagnostics.signatures import COMMAND, TRACTION, WHEEL_ENCODER, candidates
from grouser.actors.diagnostics.unit import Inquiry
from grouser.bus.messages import Fault
from grouser.hardware.spec.capabilities import SPEED_SENSORS

COAST_TIME: Final = 0.8
COAST_TRIES: Final = 3


def sensor_fault(wheel: Drivetrain) -> Inquiry[list[Fault]]:
    row, sensors = wheel.row, wheel.sensors
    if row[f.FROZEN] >= f.FROZEN_TIME:
        return wheel.fault(SPEED_SENSORS[sensors[0]], "frozen")
    if row[f.WILD] >= f.WILD_TIME:
        return wheel.fault(SPEED_SENSORS[sensors[0]], "random")
    if not wheel.disagreeing() or row[f.STALLED]:
        return []
    flags = wheel.raised()
    parts = candidates(TRACTION, flags)
    if wheel.clutched and "clutch" in parts and row[f.COUPLED] < f.PERSISTENCE:
        return []  # the current must first show that the motor is still turning something
    suspects = [k for k in sensors if SPEED_SENSORS[k] in parts]
    if len(sensors) == 3 and not all(flags[2:5]):
        if suspects == [WHEEL_ENCODER] and reads_nothing(wheel, 0) and reads_nothing(wheel, 1):
            suspects = [0, 1]  # two dead sensors agree too
        return blame(wheel, suspects)
    plain = [k for k in sensors if _plainly_wrong(wheel, k)]
    if 0 < len(plain) < len(sensors):
        return blame(wheel, plain)
    if row[f.TF + 2 : f.TF + 5].max() < 2 * f.PERSISTENCE:
        return []
    return (yield from _ask_the_ground(wheel))


def reads_nothing(wheel: Drivetrain, sensor: int) -> bool:
    readings = wheel.readings(sensor)[1 - evidence.RECENT :]
    return not readings.any() and abs(wheel.now[COMMAND]) > wheel.limits.speed[sensor]


def blame(wheel: Drivetrain, sensors: Sequence[int]) -> list[Fault]:
    sound = next((k for k in wheel.sensors if k not in sensors), COMMAND)
    reference, found = wheel.readings(sound), []
    for k in sensors:
        limit = math.hypot(wheel.limits.speed[k], wheel.limits.speed[min(sound, WHEEL_ENCODER)])
        found += wheel.fault(SPEED_SENSORS[k], evidence.manner(wheel.readings(k), reference, limit))
    return found


def _plainly_wrong(wheel: Drivetrain, sensor: int) -> bool:
    readings, limits = wheel.readings(sensor), wheel.limits
    frozen = limits.speed_dithers[sensor] and evidence.flat_run(readings) >= 2 * evidence.RECENT
    wild = evidence.erratic(readings, limits.top_speed / 2)
    return frozen or wild or reads_nothing(wheel, sensor)


def _ask_the_ground(wheel: Drivetrain) -> Inquiry[list[Fault]]:
    """With its loop opened, the wheel rolls as the others do. A sound sensor then says so."""
    sensors, can_coast = wheel.sensors, wheel.may_probe and wheel.takes_torque
    while can_coast and not wheel.may_loosen:
        yield
        if not wheel.disagreeing():
            return []
    wheel.coasting = can_coast
    for _ in range(COAST_TRIES if wheel.coasting else 0):
        errors, spent, rested, stood = np.zeros(len(sensors)), 0.0, 0.0, 0.0
        while spent < COAST_TIME:
            yield
            rolling = abs(expected := wheel.expected()) > wheel.limits.speed[1]
            turning = [k for k in sensors if not wheel.still(k)]
            rested = rested + wheel.dt if not rolling and 0 < len(turning) < len(sensors) else 0.0
            stood = 0.0 if rolling or turning else stood + wheel.dt
            if stood > COAST_TIME:  # there is nothing to compare, and it may have a slope to hold
                wheel.coasting = False
                return []
            if rested > COAST_TIME:  # with no torque, on a rover at rest
                return blame(wheel, turning)
            if wheel.flags.following and rolling:
                spent += wheel.dt
                if spent > COAST_TIME / 3:
                    errors += [(wheel.now[k] - expected) * wheel.dt for k in sensors]
        wrong = np.abs(errors) > np.ptp(errors) / 3
        if not wheel.disagreeing():
            break
        if not wrong.all():
            return blame(wheel, [k for k, bad in zip(sensors, wrong, strict=True) if bad])
    names = [SPEED_SENSORS[k] for k in sensors]
    return wheel.fault(names[0], "offset", names)
