"""The stored record of one campaign run. Verdicts are worked out from this alone."""

from typing import Literal

from msgspec import Struct

from grouser.common.component_name import ComponentName


class Finding(Struct):
    """Something that the rover reported, and when it first did. Until `isolated` it is only a
    suspicion."""

    t: float
    component: str
    mode: str = ""
    isolated: bool = True
    alternatives: tuple[str, ...] = ()
    mitigation: str = ""

    def covers(self, component: str) -> bool:
        """A suspicion of `wheel.front_left` covers each part of that wheel."""
        name = ComponentName.parse(component)
        whole = not self.isolated and self.component in (name.unit, name.kind)
        return whole or component in (self.component, *self.alternatives)


class Exposure(Struct):
    """The truth about one injected fault: when it could first have shown, and the times at which
    its wheel was being dragged, was spinning or was pointing the wrong way."""

    observable: float | None = None
    astray: list[tuple[float, float]] = []


class Observation(Struct, kw_only=True):
    """`track` holds t, x, y and speed. `at_rest` is when the rover last stopped, if it stayed so.
    `slid` is the metres that the worst wheel slid over the ground."""

    version: Literal[1] = 1
    duration: float = 0.0
    activity: str = ""
    reached: int = 0
    waypoints: int = 0
    at_rest: float | None = 0.0
    slid: float = 0.0
    collisions: int = 0
    overturned: bool = False
    findings: list[Finding] = []
    exposures: list[Exposure] = []
    track: list[tuple[float, float, float, float]] = []

    @property
    def finished(self) -> bool:
        return self.reached == self.waypoints


class Crash(Struct):
    """A run that gave no observation, and why."""

    error: str
