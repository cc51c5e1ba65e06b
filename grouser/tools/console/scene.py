"""The static data sent to a console page: the rovers' shapes and limits, and the world."""

import math
from typing import Any, get_args

from grouser.actors import deadlines
from grouser.actors.arbiter.tilt import GUARDED
from grouser.actors.base import Briefing
from grouser.actors.gateway.actor import LOST
from grouser.bus.messages import GaitChoice
from grouser.hardware.components import has_imu
from grouser.hardware.spec.articulated import Articulated
from grouser.hardware.stability import tipping_limits
from grouser.supervisor.core.injection import breakable
from grouser.tools.console.source import Source


def describe(source: Source) -> dict[str, Any]:
    mission = source.mission
    present = {briefing.name for briefing in mission.rovers}
    return {
        "absent": sorted({peer for each in mission.rovers for peer in each.peers} - present),
        "mission": mission.name,
        "span": source.span,
        "world": mission.world,
        "rovers": [_rover(briefing) for briefing in mission.rovers],
    }


def _rover(briefing: Briefing) -> dict[str, Any]:
    rover = briefing.rover
    mounts, chassis = rover.linkage.mounts, rover.chassis
    joints = None
    if isinstance(chassis, Articulated):
        joints = {"least": chassis.upright, "most": chassis.widest, "gaits": get_args(GaitChoice)}
    return {
        "name": briefing.name,
        "simulated": rover.simulated,
        "start": briefing.start,
        "waypoints": briefing.waypoints,
        "mass": rover.mass,
        "body": (*rover.body.centre[:2], *rover.body.size[:2]),
        "tyre": (2 * rover.tyre.radius, rover.tyre.width),
        "reach": rover.reach,
        "wheels": [{"place": w.place, "at": mounts[w.place].hub[:2]} for w in rover.wheels],
        "speed": rover.limits.speed,
        "fast_speed": rover.limits.fast_speed,
        "spin_rate": math.radians(rover.limits.spin_rate),
        "curvature": 1 / rover.limits.turning_radius,
        "tipping": tipping_limits(rover)._asdict(),
        "imu": has_imu(rover),
        "tilt_guard": GUARDED,
        "peer_lost": LOST,
        "input_age": deadlines.OPERATOR,
        "joints": joints,
        "breakable": breakable(briefing),
    }
