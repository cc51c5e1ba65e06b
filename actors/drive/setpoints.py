"""Applies diagnostic probes to wheel commands, and picks each wheel's trusted speed."""

from collections.abc import Iterable
from typing import Final

from grouser.bus.messages import Mitigation, Probe, WheelCommand, Wheels

PROBE_FACTORS: Final = (-1.0, 1.5)
"""A probe only scales a wheel's speed, within these. So it can never start a rover that is told to
stand still."""


def probed(command: WheelCommand, probes: Iterable[Probe]) -> tuple[list[float], list[float]]:
    """The speeds and the steering angles."""
    speeds, angles = list(command.speed), list(command.steering)
    low, high = PROBE_FACTORS
    probes = [probe for probe in probes if 0 <= probe.wheel < len(speeds)]
    # Were a back-off to lapse at only some wheels, they would spin the rover.
    lapsed = any(speeds[probe.wheel] * (probe.instead_of or 0) < 0 for probe in probes)
    for probe in probes:
        asked, was = command.speed[k := probe.wheel], probe.instead_of
        if was is None or not lapsed:
            scaled = asked if was is None else min(asked, was, key=abs)
            speeds[k] = scaled * max(low, min(high, probe.speed_factor))
        if probe.steer_to is not None:
            angles[k] = probe.steer_to
    return speeds, angles


def speeds_of(wheels: Wheels, mitigation: Mitigation) -> list[float]:
    """Of the wheels that are run on a sensor."""
    if not mitigation.wheels:
        return wheels.motor_encoder
    readings = [getattr(wheels, plan.feedback, None) for plan in mitigation.wheels]
    return [speeds[index] for index, speeds in enumerate(readings) if speeds]
