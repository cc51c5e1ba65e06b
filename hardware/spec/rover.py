"""The types of a rover's file: chassis, drives, sensors, limits and actors. Angles are degrees."""

import math
from collections.abc import Mapping
from typing import Annotated, Final, Literal

from msgspec import Meta
from msgspec.structs import replace

from grouser.common.settings import NonNegative, Number, Positive, Settings
from grouser.common.vectors import Point
from grouser.hardware.spec.articulated import Articulated, LocomotionRules
from grouser.hardware.spec.calibration import Calibration
from grouser.hardware.spec.can import Can, Node
from grouser.hardware.spec.chassis import Chassis, Linkage
from grouser.hardware.spec.protocols import SENSOR_PROTOCOLS, SensorProtocol
from grouser.hardware.spec.towing import Claw, Hitch, RescueRules
from grouser.hardware.spec.transports import Transport

SENSOR_ACTOR: Final = "sensor-"

# The speed loop that `drive` closes over the bus, for a motor whose own encoder has failed.
SPEED_BANDWIDTH: Final = 20.0
"""With nothing but the rotor to turn, in rad/s. The delay then leaves a margin of 30 degrees."""
INTEGRAL_RATE: Final = 5.0
BREAKAWAY: Final = 6.0
"""A shaft that stands still cannot ring, so its integral may grow this many times faster."""


class Body(Settings, frozen=True):
    size: tuple[Positive, Positive, Positive]
    centre: tuple[Number, Number, Positive]
    chamfer: NonNegative = 0.0
    """How much is cut off the belly's front and rear edges, at 45 degrees."""

    @property
    def clearance(self) -> float:
        return self.centre[2] - self.size[2] / 2


class Wheel(Settings, frozen=True):
    place: str
    node: Node | None = None
    """None for a wheel with no motor, which rolls freely and has no speed sensor."""
    steering_node: Node | None = None
    reversed: bool = False
    """Whether the motor turns backwards to drive forwards."""

    @property
    def direction(self) -> float:
        return -1.0 if self.reversed else 1.0


class Tyre(Settings, frozen=True):
    radius: Positive
    width: Positive
    mass: Annotated[float, Meta(ge=0.02, le=1e9)]
    grouser_height: NonNegative = 0.0
    deflection: Annotated[float, Meta(ge=0.002, le=0.1)] | None = None
    """How far it gives under its share of the rover's weight on Earth. None is a rigid wheel."""


class Motor(Settings, frozen=True, kw_only=True):
    """A geared motor. Inertia and the torque constant are at the rotor; friction and viscous
    damping are at the output."""

    gear_ratio: Positive
    torque_constant: Positive
    current_limit: Positive
    rotor_inertia: Positive
    friction: NonNegative
    damping: NonNegative = 0.0
    efficiency: Annotated[float, Meta(gt=0, le=1)] = 1.0

    @property
    def torque_per_amp(self) -> float:
        return self.torque_constant * self.gear_ratio * self.efficiency

    @property
    def top_torque(self) -> float:
        return self.current_limit * self.torque_per_amp

    @property
    def output_inertia(self) -> float:
        return self.rotor_inertia * self.gear_ratio**2

    @property
    def turns_per_radian(self) -> float:
        return self.gear_ratio / math.tau


class WheelMotor(Motor, frozen=True, kw_only=True):
    clutch_torque: Positive | None = None
    """None for a wheel with no clutch."""


class SteeringMotor(Motor, frozen=True, kw_only=True):
    travel: Annotated[float, Meta(gt=0, le=90)]
    rate: Positive


class Sensor(Settings, frozen=True):
    """Standard deviations of the noise and of a constant bias, the resolution, and the delay."""

    noise: NonNegative = 0.0
    bias: NonNegative = 0.0
    step: NonNegative = 0.0
    delay: Annotated[float, Meta(ge=0, le=0.2)] = 0.0


class LoadCell(Sensor, frozen=True):
    """Above each hub. It senses along the leg, and with two axes, forwards as well."""

    axes: Annotated[int, Meta(ge=1, le=2)] = 1


class Tracker(Settings, frozen=True):
    """A source of pose fixes. A rate of 0 means that there is none."""

    rate: Annotated[float, Meta(ge=0, le=100)] = 5.0
    noise: Positive = 0.05
    heading_noise: Positive = 1.0
    delay: Annotated[float, Meta(ge=0, le=1)] = 0.04
    range: Positive | None = None
    """How far from `base` it sees the rover. None is everywhere."""
    base: tuple[Number, Number] | None = None
    """None is where the rover starts."""


class Ranger(Settings, frozen=True):
    """A radio that measures its distance to the world's beacons: `rate` ranges a second in all."""

    rate: Annotated[float, Meta(ge=0, le=100)] = 10.0
    noise: Positive = 0.1
    scale: Annotated[float, Meta(ge=0.5, le=2)] = 1.0
    """How many times too long the simulated ranges read. `fusion` has to learn it."""
    delay: Annotated[float, Meta(ge=0, le=1)] = 0.04


class Depth(Settings, frozen=True):
    """A scanner or depth camera that looks forward, from `down` degrees below level to `up` above.
    A rate of 0 means that there is none."""

    at: tuple[Number, Number, Positive] = (0.0, 0.0, 1.0)
    rate: Annotated[float, Meta(ge=0, le=30)] = 0.0
    range: Annotated[float, Meta(ge=1, le=15)] = 6.0
    noise: NonNegative = 0.01
    field_of_view: Annotated[float, Meta(ge=40, le=360)] = 360.0
    down: Annotated[float, Meta(ge=5, le=85)] = 50.0
    up: Annotated[float, Meta(ge=-4, le=60)] = 0.0
    rays: tuple[Annotated[int, Meta(ge=8, le=720)], Annotated[int, Meta(ge=4, le=128)]] = (120, 32)
    """Across, and from bottom to top."""


class Device(Settings, frozen=True):
    """A sensor on a port of its own. A simulated rover does without `port`."""

    protocol: str
    port: str = ""

    @property
    def speaks(self) -> SensorProtocol:
        return SENSOR_PROTOCOLS[self.protocol]


class Sensors(Settings, frozen=True):
    """In SI units and radians, referred to the output side of the gears. None is not fitted."""

    motor_encoder: Sensor = Sensor()
    hall: Sensor | None = None
    wheel_encoder: Sensor | None = None
    current: Sensor = Sensor()
    steering_motor_encoder: Sensor = Sensor()
    steering_wheel_encoder: Sensor = Sensor()
    suspension: Sensor = Sensor()
    suspension_rate: Sensor = Sensor()
    gyro: Sensor = Sensor()
    accelerometer: Sensor = Sensor()
    velocimeter: Sensor | None = None
    load_cell: LoadCell | None = None
    tracker: Tracker = Tracker()
    ranger: Ranger = Ranger()
    depth: Depth = Depth()
    devices: dict[str, Device] = {}

    @property
    def device_topics(self) -> list[str]:
        return [topic for device in self.devices.values() for topic in device.speaks.topics]


class Limits(Settings, frozen=True):
    speed: Positive
    fast_speed: Positive
    acceleration: Positive
    turning_radius: Positive
    spin_rate: NonNegative
    """0 for a rover that cannot turn on the spot."""
    slope: Annotated[float, Meta(gt=0, le=60)] | None = None
    step: Positive | None = None
    """The worst ground that it can cross. The planner has defaults for these two."""

    @property
    def turn_rate(self) -> float:
        """Its scale of turning, in rad/s: on the spot if it can, or else in its tightest turn."""
        return math.radians(self.spin_rate) or self.speed / self.turning_radius


class Planning(Settings, frozen=True):
    avoid: bool = True
    """Without it, the rover takes the shortest way to each waypoint, whatever lies there."""
    margin: Annotated[float, Meta(ge=0.02, le=1)] = 0.15
    """The room that a route leaves between the rover and anything that it cannot cross."""
    patience: Annotated[float, Meta(ge=5, le=600)] = 20.0
    """Seconds without 5 cm or 3 degrees of progress, before it gives up."""


class Mobility(Settings, frozen=True):
    correction: bool = True
    """Whether wheel speeds allow for the suspension's motion."""
    effective_track: Positive | None = None
    """For a rover that skids: the track with which it would turn as it does, if it did not slip.
    None is what dry friction gives."""


class TractionRules(Settings, frozen=True):
    retreat: bool = True
    """Whether autonomy backs out, and gives up, when the wheels begin to dig in."""
    control: Literal["off", "equal_slip", "model"] = "model"
    """How the work is shared among the wheels of a rover with load cells and a velocimeter."""


class DiagnosticsRules(Settings, frozen=True):
    mitigate: bool = True
    """Without this, faults are found and named, but nothing is probed or done about them."""
    checks: bool = True
    """Without these, it only passes on the faults that `drive` finds."""


class Policy(Settings, frozen=True):
    """How an actor is supervised. What is left out comes from `configs/actors.toml`."""

    critical: bool | None = None
    health_deadline: Annotated[float, Meta(ge=0.2, le=600)] | None = None
    memory_limit_mb: Positive | None = None
    backoff: Positive | None = None
    max_backoff: Positive | None = None
    max_restarts: Annotated[int, Meta(ge=0)] | None = None
    restart_window: Positive | None = None


class Rover(Settings, frozen=True, kw_only=True):
    version: Literal[1] = 1
    mass: Positive
    actors: tuple[str, ...]
    chassis: Chassis | Articulated
    body: Body
    tyre: Tyre
    wheels: tuple[Wheel, ...]
    wheel_motor: WheelMotor
    steering_motor: SteeringMotor | None = None
    limits: Limits
    can: Can = Can()
    sensors: Sensors = Sensors()
    calibration: Calibration | None = None
    specimen: Annotated[int, Meta(ge=0)] = 0
    """Which machine the simulator plays, where they differ enough to need calibrating."""
    mobility: Mobility = Mobility()
    locomotion: LocomotionRules = LocomotionRules()
    planner: Planning = Planning()
    traction: TractionRules = TractionRules()
    diagnostics: DiagnosticsRules = DiagnosticsRules()
    claw: Claw | None = None
    hitch: Hitch = Hitch()
    rescue: RescueRules = RescueRules()
    supervision: dict[str, Policy] = {}

    @property
    def linkage(self) -> Linkage:
        return self.chassis.linkage(self.tyre.radius)

    @property
    def hubs(self) -> tuple[Point, ...]:
        """Where each wheel's is, on level ground."""
        mounts = self.linkage.mounts
        return tuple(mounts[wheel.place].hub for wheel in self.wheels)

    @property
    def driven(self) -> list[int]:
        """The indices of the wheels that have a motor."""
        return [i for i, wheel in enumerate(self.wheels) if wheel.node is not None]

    @property
    def steered(self) -> list[int]:
        """The indices of the wheels that steer."""
        return [i for i, wheel in enumerate(self.wheels) if wheel.steering_node is not None]

    @property
    def steering(self) -> SteeringMotor:
        """For a rover that has steered wheels."""
        assert self.steering_motor is not None
        return self.steering_motor

    @property
    def resting_speed(self) -> float:
        """A wheel that turns slower than this, in rad/s, counts as stopped: 3% of the speed limit,
        after the 0.1 rad/s of Passarino 2020, section 11.2.4."""
        return 0.03 * self.limits.speed / self.tyre.radius

    @property
    def body_mass(self) -> float:
        links = len(self.linkage.links) * self.chassis.link_mass
        claw = self.claw.mass if self.claw else 0.0
        return self.mass - links - claw - len(self.wheels) * self.tyre.mass

    @property
    def reach(self) -> float:
        """The radius of the circle that it sweeps when it turns on the spot."""
        return max(math.hypot(x, y) for x, y, _ in self.hubs) + self.tyre.radius

    @property
    def outline(self) -> tuple[float, float, float]:
        """The rectangle that holds it, however it steers: its rear, front and half width."""
        tyre, (x, y, _), (length, width, _) = self.tyre, self.body.centre, self.body.size
        axles = [hub[0] for hub in self.hubs]
        return (
            min(min(axles) - tyre.radius, x - length / 2),
            max(max(axles) + tyre.radius, x + length / 2),
            max(self.chassis.track / 2 + max(tyre.radius, tyre.width / 2), abs(y) + width / 2),
        )

    @property
    def highest_step(self) -> float:
        """Unless its file says, a wheel's radius; or less, if its belly would not clear that."""
        return self.limits.step or min(self.tyre.radius, 0.8 * self.body.clearance)

    @property
    def simulated(self) -> bool:
        return self.transport.address(self) is None

    @property
    def transport(self) -> Transport:
        """That of its motors."""
        return self.can.speaks.transport

    @property
    def sensor_actors(self) -> dict[str, Device]:
        """By the name of the actor that reads each. No user's actor can have such a name."""
        return {SENSOR_ACTOR + name: device for name, device in self.sensors.devices.items()}


def fittings(rover: Rover) -> tuple[Articulated, Calibration]:
    """For an articulated rover whose file has been checked."""
    assert isinstance(rover.chassis, Articulated)
    assert rover.calibration is not None
    return rover.chassis, rover.calibration


def with_steps(rover: Rover, steps: Mapping[str, float]) -> Rover:
    """No sensor is finer than the signal that carries it, and those who judge it must know."""
    coarser = {
        name: replace(sensor, step=step)
        for name, step in steps.items()
        if (sensor := getattr(rover.sensors, name)) and sensor.step < step < math.inf
    }
    return replace(rover, sensors=replace(rover.sensors, **coarser))


def stall_angle(motor: Motor) -> float:
    """How far a shaft that stands still falls behind, before `SpeedLoop` gives it full torque."""
    gain = SPEED_BANDWIDTH * INTEGRAL_RATE * BREAKAWAY
    stiffness = gain * motor.rotor_inertia * motor.gear_ratio**2
    return motor.top_torque / stiffness
