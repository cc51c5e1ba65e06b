"""Warnings about doubtful values in a valid rover's file. They may be right, as in low gravity."""

import math
import statistics
from collections.abc import Collection, Iterator
from typing import Final

from grouser.actors.arbiter.tilt import GUARDED
from grouser.actors.planner.abilities import Abilities
from grouser.common.settings import Invalid
from grouser.hardware.components import has_imu
from grouser.hardware.kinematics import Kinematics, skid_track
from grouser.hardware.motors.can_load import can_load
from grouser.hardware.plausibility import (
    LONGEST_COAST,
    ROLLING_RESISTANCE,
    coasting_time,
    current_to_pull,
    pull,
)
from grouser.hardware.spec.rover import Rover
from grouser.hardware.stability import tipping_limits
from grouser.hardware.world import World

OFF_CENTRE: Final = 0.1
"""Of the wheelbase. `fusion` allows for a skidding rover's pivot to be about this far out."""
HARDEST_SKID: Final = 3.0
"""An effective track of this many tracks, at which two thirds of the wheels' rolling is slip."""
CREEPING: Final = 0.2
"""A spin in which the wheels go at less than this share of the speed limit is oddly slow."""
BITRATES: Final = (125_000, 250_000, 500_000, 1_000_000)
BUSY_BUS: Final = 0.7
"""Above this share of the bitrate, frames of low priority wait, and errors leave a backlog."""


def rover_warnings(rover: Rover) -> Iterator[Invalid]:
    """Each has the key, cause and fix of a mistake, but is not raised."""
    yield from _of_motors(rover)
    yield from _of_limits(rover)
    yield from _of_angles(rover)
    if not rover.steered:
        yield from _of_skidding(rover)
    if (share := can_load(rover).share) > BUSY_BUS:
        yield _busy_bus(rover, f"the bus is up to {share:.0%} full, so frames may come late")


def without_fixes(rover: Rover, fed: Collection[str]) -> Iterator[Invalid]:
    """For a real rover, to which other programs send the topics `fed`."""
    if rover.sensors.tracker.rate and "fix" not in fed:
        cause = "it has fixes in simulation, but nothing sends the real rover any: it dead-reckons"
        fix = 'Send them, with feed.topics = ["fix"]; or set the rate to 0.'
        yield Invalid(("sensors", "tracker"), cause, fix)


def require_room_on_bus(rover: Rover) -> None:
    """Raises `Invalid`. The simulated bus would carry any load, so a run does not show this."""
    if (share := can_load(rover).share) > 1:
        raise _busy_bus(rover, f"the bus is overloaded: the rover needs up to {share:.0%} of it")


def _busy_bus(rover: Rover, cause: str) -> Invalid:
    needed = can_load(rover).share * rover.can.bitrate / BUSY_BUS
    enough = [rate for rate in BITRATES if rate >= needed]
    fix = f"Raise it to {enough[0]}, here and in every device." if enough else "Fit fewer devices."
    return Invalid(("can", "bitrate"), cause, fix)


def _too_weak(rover: Rover, share: float, task: str, otherwise: str) -> Iterator[Invalid]:
    if pull(rover) < share:
        amperes = current_to_pull(rover, share)
        cause = f"the motors are too weak to {task}, which takes {amperes:.3g} A"
        fix = f"Raise the current limit or the gear ratio{otherwise}."
        yield Invalid(("wheel_motor", "current_limit"), cause, fix)


def _of_motors(rover: Rover) -> Iterator[Invalid]:
    motor, radius, slope = rover.wheel_motor, rover.tyre.radius, Abilities.of(rover).slope
    task = f"climb {math.degrees(slope):.0f} degrees"
    steepest = math.degrees(math.asin(min(pull(rover) - ROLLING_RESISTANCE, 1.0)))
    lower = f", or lower limits.slope to {math.floor(10 * steepest) / 10:g}"
    yield from _too_weak(rover, math.sin(slope) + ROLLING_RESISTANCE, task, lower)
    coast = coasting_time(rover.mass, radius, len(rover.driven), motor, rover.limits.fast_speed)
    if coast > LONGEST_COAST:
        far = rover.limits.fast_speed * coast / 2
        cause = f"if its motors are cut, the rover coasts for {coast:.1f} s and {far:.1f} m"
        fix = "Lower limits.fast_speed, or keep that much room round it."
        yield Invalid(("wheel_motor", "friction"), cause, fix)


def _of_limits(rover: Rover) -> Iterator[Invalid]:
    limits, guarded = rover.limits, math.degrees(GUARDED * min(tipping_limits(rover)))
    if limits.slope and limits.slope > guarded:
        what = "the tilt guard stops the rover" if has_imu(rover) else "it comes near to tipping"
        cause = f"{what} at {guarded:.0f} degrees"
        yield Invalid(("limits", "slope"), cause, "Lower the slope, or the body.")
    if limits.step and limits.step > rover.body.clearance:
        cause = f"the belly, {rover.body.clearance:.3g} m up, would strike a rock this high"
        yield Invalid(("limits", "step"), cause, "Lower the step, or raise the body.")
    arm = max(math.hypot(x, y) for x, y, _ in Kinematics(rover).hubs)
    if limits.spin_rate > (most := math.degrees(limits.fast_speed / arm)):
        cause = "to spin this fast, the wheels must roll faster than limits.fast_speed"
        yield Invalid(("limits", "spin_rate"), cause, f"Lower it to {math.floor(most)}.")


def _of_angles(rover: Rover) -> Iterator[Invalid]:
    """Each is too small for degrees, and of the size that it would be in radians."""
    limits = rover.limits
    angles = [(("limits", "slope"), limits.slope, math.pi / 2)]
    if math.radians(limits.spin_rate) * rover.reach < CREEPING * limits.speed:
        angles.append((("limits", "spin_rate"), limits.spin_rate, math.tau))
    if rover.steered:
        angles.append((("steering_motor", "rate"), rover.steering.rate, math.tau))
    for key, angle, least in angles:
        if angle and angle < least:
            fix = f"Angles are in degrees: {angle:g} radians is {math.degrees(angle):.0f}."
            yield Invalid(key, f"{angle:g} is very small", fix)


def _of_skidding(rover: Rover) -> Iterator[Invalid]:
    track, axles = rover.chassis.track, [mount.hub[0] for mount in rover.linkage.mounts.values()]
    middle, effective = statistics.fmean(axles), skid_track(track, axles)
    slip = (effective - track) / 2
    along = statistics.fmean(slip / (math.hypot(slip, x - middle) or 1.0) for x in axles)
    yield from _too_weak(rover, World().friction * along, "skid round on firm ground", "")
    if abs(middle) > OFF_CENTRE * (max(axles) - min(axles)):
        cause = f"a rover that skids turns about the middle of its wheels, here at x = {middle:.3g}"
        yield Invalid(("chassis", "front_axle"), cause, "Measure every x from there.")
    if effective > HARDEST_SKID * track:
        cause = "the rover is so long for its width that it will mostly scrub when it turns"
        yield Invalid(("chassis", "track"), cause, "Widen it, or bring the axles closer.")
    if (stated := rover.mobility.effective_track) and stated < track:
        cause = "it is less than the track, and skidding only ever adds to that"
        yield Invalid(("mobility", "effective_track"), cause, "Measure it again, or leave it out.")
