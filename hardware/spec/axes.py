"""A rover's motors, in the order that the drive train and the simulator both keep."""

from dataclasses import dataclass

from grouser.hardware.spec.rover import Motor, Rover


@dataclass(frozen=True, eq=False, slots=True)
class Axis:
    """One motor and its controller. `index` counts among all, wheels' first; `number` among those
    of its kind; and `wheel` is its wheel's index."""

    place: str
    node: int
    steers: bool
    index: int
    number: int
    wheel: int
    motor: Motor
    direction: float

    @property
    def unit(self) -> str:
        return f"{'steering' if self.steers else 'wheel'}.{self.place}"

    @property
    def component(self) -> str:
        """Its name in faults."""
        return f"{self.unit}.motor"


def axes_of(rover: Rover) -> list[Axis]:
    axes: list[Axis] = []
    for k, wheel in enumerate(rover.wheels):
        if (node := wheel.node) is not None:
            n = len(axes)
            axes.append(Axis(wheel.place, node, False, n, n, k, rover.wheel_motor, wheel.direction))
    for k, wheel in enumerate(rover.wheels):
        if (node := wheel.steering_node) is not None:
            index, number = len(axes), len(axes) - len(rover.driven)
            axes.append(Axis(wheel.place, node, True, index, number, k, rover.steering, 1.0))
    return axes
