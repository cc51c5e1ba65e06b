"""Refuses a rover's file that describes no machine that could be built, stand or move."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Final

from grouser.common.errors import suggest
from grouser.common.settings import Invalid, Key
from grouser.common.vectors import EARTH_GRAVITY
from grouser.hardware.spec.chassis import SIDES
from grouser.hardware.spec.rover import Motor, Rover
from grouser.hardware.stability import tipping_limits

LONGEST: Final = 10.0
LARGEST_WHEEL: Final = 1.5
WIDEST_TURN: Final = 40.0
"""In metres. More is taken for a length in some other unit."""

SMALLEST_WHEEL: Final = 0.01
"""In metres. The planner covers a rover's outline with discs of its wheels' radius."""

FASTEST: Final = {"speed": 10.0, "fast_speed": 10.0, "acceleration": 20.0}
"""In m/s and m/s^2. At that speed, a rover goes 3 m before the safety chain has cut its motors."""

ROLLING_RESISTANCE: Final = 0.02
"""Of a tyre on hard, level ground, as a share of its load."""

LONGEST_COAST: Final = 1.0
"""Seconds, which is what `fusion` and the safety chain count on."""

_DIMENSIONS: Final = ("track", "front_axle", "middle_axle", "rear_axle", "lever", "arm")
_PIVOTS: Final = ("rocker_pivot", "bogie_pivot")


def check_machine(rover: Rover) -> None:
    """Raises `Invalid`. The order puts a cause before its effects."""
    _check_units(rover)
    try:
        rover.chassis.check()
    except Invalid as error:
        raise Invalid(("chassis", *error.key), error.cause, error.fix) from None
    _check_wheels(rover)
    _check_fit(rover)
    _check_steering(rover)
    _check_weight(rover)


def pull(rover: Rover) -> float:
    """The most that the motors can pull with, as a share of the rover's weight on Earth."""
    motor = rover.wheel_motor
    torque = min(motor.top_torque, motor.clutch_torque or math.inf)
    force = len(rover.driven) * (torque - motor.friction) / rover.tyre.radius
    return force / (rover.mass * EARTH_GRAVITY)


def holding_slope(rover: Rover) -> float:
    """The steepest on which the gears' friction holds it. A brake that acts only while a motor
    turns, as a VESC's does, lets it creep down a steeper one."""
    friction = len(rover.driven) * rover.wheel_motor.friction / rover.tyre.radius
    return math.asin(min(friction / (rover.mass * EARTH_GRAVITY), 1.0))


def coasting_time(mass: float, radius: float, motors: int, motor: Motor, speed: float) -> float:
    """From this speed to rest on level ground, with the motors cut."""
    rotors = motors * motor.rotor_inertia * (motor.gear_ratio / radius) ** 2
    drag = motors * motor.friction / radius + ROLLING_RESISTANCE * mass * EARTH_GRAVITY
    return (mass + rotors) * speed / drag


def current_to_pull(rover: Rover, share: float) -> float:
    """Each motor's, when together they pull with this share of the weight."""
    motor, force = rover.wheel_motor, share * rover.mass * EARTH_GRAVITY / len(rover.driven)
    return (force * rover.tyre.radius + motor.friction) / motor.torque_per_amp


def tightest_turn(rover: Rover) -> float:
    """The radius at which a steering joint reaches its travel. 0 for a rover that skids."""
    if not rover.steered:
        return 0.0
    lock = math.tan(math.radians(rover.steering.travel))
    return max(abs(y) + abs(x) / lock for x, y, _ in rover.hubs)


def _lengths(rover: Rover) -> Iterator[tuple[Key, float, float]]:
    """Each length's key and value, and the most that it may be."""
    for name in _DIMENSIONS:
        yield ("chassis", name), getattr(rover.chassis, name, None) or 0.0, LONGEST
    points = {("chassis", name): getattr(rover.chassis, name, ()) for name in _PIVOTS}
    points |= {("body", "size"): rover.body.size, ("body", "centre"): rover.body.centre}
    for key, point in points.items():
        yield key, max(point, key=abs, default=0.0), LONGEST
    for name in ("radius", "width", "grouser_height"):
        yield ("tyre", name), getattr(rover.tyre, name), LARGEST_WHEEL
    yield ("sensors", "depth", "at"), max(rover.sensors.depth.at, key=abs), LONGEST
    yield ("limits", "step"), rover.limits.step or 0.0, LARGEST_WHEEL
    yield ("limits", "turning_radius"), rover.limits.turning_radius, WIDEST_TURN
    yield ("mobility", "effective_track"), rover.mobility.effective_track or 0.0, WIDEST_TURN


def _check_units(rover: Rover) -> None:
    for key, length, most in _lengths(rover):
        if abs(length) > most:
            fix = f"Lengths are in metres: {length:g} mm is {length / 1000:g}."
            raise Invalid(key, f"{length:g} m is too large for a rover", fix)
    for name, most in FASTEST.items():
        if (limit := getattr(rover.limits, name)) > most:
            fix = f"Give at most {most:g}, in metres and seconds."
            raise Invalid(("limits", name), f"{limit:g} is too high for a rover", fix)
    if (radius := rover.tyre.radius) < SMALLEST_WHEEL:
        fix = f"Give at least {SMALLEST_WHEEL:g}, in metres."
        raise Invalid(("tyre", "radius"), f"{radius:g} m is too small for a wheel", fix)


def _check_wheels(rover: Rover) -> None:
    free = list(rover.linkage.mounts)
    nodes: set[int] = set()
    for index, wheel in enumerate(rover.wheels):
        if wheel.place not in free:
            fix = suggest(wheel.place, free) if free else "Remove this wheel."
            raise Invalid(("wheels", index, "place"), f'"{wheel.place}" is not a free place', fix)
        free.remove(wheel.place)
        for key, node in (("node", wheel.node), ("steering_node", wheel.steering_node)):
            if node in nodes:
                fix = "Give each motor an id of its own."
                raise Invalid(("wheels", index, key), f"node {node} is used twice", fix)
            if node is not None:
                nodes.add(node)
    if free:
        raise Invalid(("wheels",), f"there is no wheel at {free[0]}", "Add one.")
    for side, _ in SIDES:
        if not any(rover.wheels[k].place.endswith(side) for k in rover.driven):
            raise Invalid(("wheels",), f"no wheel on the {side} has a motor", "Give one a node.")


def _check_fit(rover: Rover) -> None:
    tyre, body = rover.tyre, rover.body
    if tyre.width >= rover.chassis.track:
        cause = f"the left and right wheels would overlap, on a track of {rover.chassis.track:g} m"
        raise Invalid(("tyre", "width"), cause, "Measure the track between the tyres' middles.")
    for (one, a), (other, b) in combinations(rover.linkage.mounts.items(), 2):
        if a.hub[1] == b.hub[1] and (apart := abs(a.hub[0] - b.hub[0])) < 2 * tyre.radius:
            cause = f"{one} and {other} would overlap, with their axles {apart:g} m apart"
            fix = "Give the radius, not the diameter; or move the axles apart."
            raise Invalid(("tyre", "radius"), cause, fix)
    if body.clearance <= 0:
        cause = f"a body {body.size[2]:g} m high, centred here, reaches into the ground"
        fix = f"Measure z from the ground, not from the axles: over {body.size[2] / 2:g} m."
        raise Invalid(("body", "centre"), cause, fix)
    if 2 * body.chamfer >= min(body.size[0], 2 * body.size[2]):
        raise Invalid(("body", "chamfer"), "it would cut the whole belly away", "Make it smaller.")


def _check_steering(rover: Rover) -> None:
    """A rover that does not steer at all turns by skidding."""
    radius, mounts = rover.limits.turning_radius, rover.linkage.mounts
    if radius <= (half := rover.chassis.track / 2):
        cause = "the centre of such a turn lies between the wheels"
        raise Invalid(("limits", "turning_radius"), cause, f"Make it more than {half:g} m.")
    if not rover.steered:
        return
    if rover.steering_motor is None:
        raise Invalid((), "some wheels steer, but it has no [steering_motor]", "Add that table.")
    if rover.mobility.effective_track:
        cause = "it is for a rover that skids, and this one steers"
        raise Invalid(("mobility", "effective_track"), cause, "Remove it.")
    for index, wheel in enumerate(rover.wheels):
        x = mounts[wheel.place].hub[0]
        if x != 0 and wheel.steering_node is None:
            cause = f"{wheel.place} is off the middle axle, so it must steer"
            fix = "Give it a steering_node, or give none any."
            if len(mounts) == 4:
                cause = f"{wheel.place} does not steer, so the rover turns about its axle"
                fix = "Measure every x from that axle, or give the wheel a steering_node."
            raise Invalid(("wheels", index), cause, fix)
        to_turn, to_spin = (math.degrees(math.atan2(abs(x), y)) for y in (radius - half, half))
        needed = max(to_turn, to_spin if rover.limits.spin_rate else 0.0)
        if needed > rover.steering.travel:
            way, fix = "to spin", "Raise the travel, or set limits.spin_rate to 0."
            if needed == to_turn:
                least = math.ceil(100 * tightest_turn(rover)) / 100
                way = "to turn its tightest"
                fix = f"Raise the travel, or limits.turning_radius to {least:g} m."
            cause = f"{wheel.place} must steer {needed:.0f} degrees {way}"
            raise Invalid(("steering_motor", "travel"), cause, fix)


def _check_weight(rover: Rover) -> None:
    if rover.body_mass <= 0:
        cause = "the wheels and links alone weigh more than this"
        raise Invalid(("mass",), cause, "Give the mass of the whole rover.")
    if min(tipping_limits(rover)) <= 0:
        cause = "with its weight here, the rover would tip over on level ground"
        raise Invalid(("body", "centre"), cause, "Measure x and y from where the axles are.")
    if pull(rover) <= ROLLING_RESISTANCE:
        amperes = current_to_pull(rover, ROLLING_RESISTANCE)
        cause = f"the motors are too weak to move {rover.mass:g} kg, which takes {amperes:.3g} A"
        fix = "Check the gear ratio, the torque constant, and that the mass is in kilograms."
        raise Invalid(("wheel_motor", "current_limit"), cause, fix)
