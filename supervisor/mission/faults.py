"""A mission's `[[fault]]` table, and the modes that each component can fail in."""

from collections.abc import Sequence
from typing import Final

from grouser.actors.catalog import RECORDER
from grouser.common.component_name import ComponentName
from grouser.common.errors import suggest
from grouser.common.settings import Invalid, NonNegative, Number, Positive, Settings
from grouser.hardware.sim.wire import FAULT_MODES
from grouser.hardware.spec.rover import Rover
from grouser.hardware.spec.transports import CAN

ACTOR_MODES: Final = ("crash", "hang", "slow")
SIMULATED_MODES: Final = {"can": FAULT_MODES, "estop_button": ("pressed",)}
"""The first mode of each is its default."""


class Fault(Settings, frozen=True):
    """Without a `duration` it lasts: for an actor, until that process is replaced. `size` is that
    of a sensor's offset, or of its drift in a second."""

    at: NonNegative
    component: str
    rover: str = ""
    mode: str = ""
    duration: Positive | None = None
    size: Number | None = None

    @property
    def actor(self) -> str | None:
        """The address of the actor that it strikes."""
        kind, name, _ = ComponentName.parse(self.component)
        if kind != "actor":
            return None
        return name if name == RECORDER else f"{self.rover}/{name}"


def simulated_modes(rover: Rover) -> dict[str, Sequence[str]]:
    """The modes of each part of a simulated rover. A real one must do without MuJoCo's import."""
    from grouser.hardware.sim.faults import fault_modes

    modes: dict[str, Sequence[str]] = {**fault_modes(rover), **SIMULATED_MODES}
    if not rover.can.gives("estop_button"):
        del modes["estop_button"]
    if rover.transport is not CAN:
        del modes["can"]
    return modes


def resolve_mode(fault: Fault, rover: Rover) -> str:
    """The fault's mode, or its component's default. Raises `Invalid`."""
    known: dict[str, Sequence[str]] = {f"actor.{n}": ACTOR_MODES for n in (*rover.actors, RECORDER)}
    if rover.simulated:
        known |= simulated_modes(rover)
    if fault.component not in known:
        cause = f'a fault cannot be injected into "{fault.component}"'
        raise Invalid(("component",), cause, suggest(fault.component, known))
    modes = known[fault.component]
    if fault.mode and fault.mode not in modes:
        cause = f'{fault.component} has no mode "{fault.mode}"'
        raise Invalid(("mode",), cause, suggest(fault.mode, modes))
    mode = fault.mode or modes[0]
    if fault.size is None:
        return mode
    if fault.actor:
        raise Invalid(("size",), "an actor's fault has no size", "Remove it.")
    from grouser.hardware.sim.faults import SIZED_MODES

    if mode not in SIZED_MODES:
        fix = f"Remove it; only a sensor's {' and '.join(SIZED_MODES)} have one."
        raise Invalid(("size",), f'the mode "{mode}" has no size', fix)
    return mode
