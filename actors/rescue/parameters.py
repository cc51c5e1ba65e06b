"""The rover's and the mission's parameters for a rescue."""

from typing import NamedTuple

from grouser.actors.base import Briefing
from grouser.common.vectors import Point
from grouser.hardware.spec.towing import Claw, Hitch, RescueRules
from grouser.hardware.stability import TippingLimits, tipping_limits
from grouser.hardware.world import Rock


class Parameters(NamedTuple):
    name: str
    peers: tuple[str, ...]
    rocks: tuple[Rock, ...]
    rules: RescueRules
    hitch: Hitch
    claw: Claw | None
    works_claw: bool
    tipping: TippingLimits
    speed: float
    reach: float
    radius: float
    front_hub: Point
    highest_step: float

    @classmethod
    def of(cls, briefing: Briefing) -> "Parameters":
        rover = briefing.rover
        return cls(
            name=briefing.name,
            peers=briefing.peers,
            rocks=briefing.chart.rocks if briefing.chart else (),
            rules=rover.rescue,
            hitch=rover.hitch,
            claw=rover.claw,
            works_claw="claw" in rover.actors,
            tipping=tipping_limits(rover),
            speed=rover.limits.speed,
            reach=rover.reach,
            radius=rover.tyre.radius,
            front_hub=max(rover.hubs),
            highest_step=rover.highest_step,
        )
