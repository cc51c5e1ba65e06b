"""Broken parts in the simulator (Sini et al. 2022, section 3.3).

An actuator's fault changes the physics. A sensor's changes its signal, both on the CAN bus and in
the motor controller's own loop, if that closes on it.
"""

import math
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from grouser.bus.messages import PoseFix
from grouser.common.component_name import ComponentName
from grouser.common.jit import Floats, Matrix
from grouser.hardware.components import components, suspension_encoders
from grouser.hardware.kinematics import wrap
from grouser.hardware.sim import servos
from grouser.hardware.spec.rover import Rover

SENSOR_MODES: Final = ("dead", "random", "frozen", "offset", "drift", "intermittent")
SIZED_MODES: Final = ("offset", "drift")

_ACTUATOR_MODES: Final = {"motor": ("seized",), "gearbox": ("seized",), "clutch": ("open",)}
_USUAL_MODE: Final = {"hall": "random", "tracker": "frozen"}

DEFAULT_SIZES: Final = {
    "wheel": (0.5, 0.2),
    "steering": (0.15, 0.03),
    "suspension": (0.15, 0.05),
    "imu": (0.1, 0.02),
    "tracker": (2.0, 0.1),
}
"""An offset, and a drift in each second: of a speed or the gyro in rad/s, of an angle in radians,
and of the tracker in metres east."""

DROPOUT, BETWEEN_DROPOUTS = (0.1, 0.3), (0.2, 0.6)
"""An intermittent sensor is dead, and then sound, for random times within these, in seconds."""

SEIZURE: Final = 100.0
"""A seized part holds against this many times its motor's greatest torque."""

_RIGID_REFERENCE, _RIGID_IMPEDANCE = (0.01, 1), (0.9999, 0.9999, 0.001)


def fault_modes(rover: Rover) -> dict[str, tuple[str, ...]]:
    """Every part of this rover that can be broken, and how. The first mode is the default."""
    modes: dict[str, tuple[str, ...]] = {}
    for name in components(rover):
        part = ComponentName.parse(name).part or name
        usual = _USUAL_MODE.get(part, "dead")
        modes[name] = _ACTUATOR_MODES.get(part) or tuple(dict.fromkeys((usual, *SENSOR_MODES)))
    return modes | dict(rover.can.speaks.fault_modes)


@dataclass(frozen=True)
class _Signal:
    """Where a sensor's readings are: `reading[index]`, and its rate of change if that is read too.
    `span` bounds a random reading. `servo` is the loop that closes on it."""

    reading: str
    index: int
    span: float
    rate: str = ""
    servo: Floats | None = None
    takes_size: bool = True


class _Distortion:
    """One sensor's fault. The sensor reads `gain` times the sound reading, plus an offset."""

    def __init__(self, mode: str, size: float, rng: np.random.Generator) -> None:
        self.mode = mode
        self._size = size
        self._rng = rng
        self._began: float | None = None
        self._held: dict[object, float] = {}
        self._age = self._flips_at = 0.0
        self._dropped = False

    def advance(self, now: float) -> None:
        if self._began is None:
            self._began = self._flips_at = now
        self._age = now - self._began
        if self.mode == "intermittent" and now >= self._flips_at:
            self._dropped = not self._dropped
            spell = DROPOUT if self._dropped else BETWEEN_DROPOUTS
            self._flips_at = now + self._rng.uniform(*spell)

    @property
    def dead(self) -> bool:
        return self.mode == "dead" or self._dropped

    @property
    def gain(self) -> float:
        return 0.0 if self.dead or self.mode in ("random", "frozen") else 1.0

    def offset(self, key: object, sound: float, span: float, *, sized: bool = True) -> float:
        """`key` tells the sensor's channels apart."""
        if self.mode == "frozen":
            return self._held.setdefault(key, sound)
        if self.mode == "random":
            return self._rng.uniform(-span, span)
        if self.mode in SIZED_MODES and sized:
            return self._size * (self._age if self.mode == "drift" else 1.0)
        return 0.0

    def rate_offset(self, span: float) -> float:
        if self.mode == "random":
            return self._rng.uniform(-span, span)
        return self._size if self.mode == "drift" else 0.0


class BrokenParts:
    """One rover's. Where two faults strike one sensor, the later has its way while it lasts."""

    def __init__(
        self, name: str, rover: Rover, model: Any, servo_rows: Matrix, rng: np.random.Generator
    ) -> None:
        self._name, self._rover, self._model, self._rng = name, rover, model, rng
        self._signals = _signals(name, rover, model, servo_rows)
        self._friction = model.dof_frictionloss.copy()
        self._mechanical: list[str] = []
        self._distortions: dict[str, list[_Distortion]] = {}
        self._asked_open = 0
        self._clutches: dict[str, tuple[int, int]] = {}
        for k in rover.driven if rover.wheel_motor.clutch_torque else ():
            place = rover.wheels[k].place
            self._clutches[f"wheel.{place}.clutch"] = k, model.tendon(f"{name}/clutch/{place}").id

    def set(self, component: str, mode: str, *, active: bool, size: float | None = None) -> None:
        if mode in SENSOR_MODES:
            self._set_sensor(component, mode, active, size)
            return
        if active:
            self._mechanical.append(component)
        else:
            self._mechanical.remove(component)
        if component in self._clutches:
            self.work_clutches(self._asked_open)
            return
        model, (dof, torque) = self._model, self._shaft(component)
        stuck = any(self._shaft(c)[0] == dof for c in self._mechanical if c not in self._clutches)
        model.dof_frictionloss[dof] = SEIZURE * torque if stuck else self._friction[dof]
        model.dof_solref[dof], model.dof_solimp[dof, :3] = _RIGID_REFERENCE, _RIGID_IMPEDANCE

    def work_clutches(self, asked_open: int) -> None:
        """Takes a bit for each wheel. A broken clutch stays open."""
        self._asked_open = asked_open
        for component, (index, tendon) in self._clutches.items():
            is_open = asked_open >> index & 1 or component in self._mechanical
            capacity = 0.0 if is_open else self._rover.wheel_motor.clutch_torque
            self._model.tendon_frictionloss[tendon] = capacity

    def distort(self, now: float, read: dict[str, list[float]]) -> None:
        """Spoils a sample of `Sensors`, and the feedback of the loops that use it."""
        for component, (*_, fault) in self._distortions.items():
            if component == "tracker":
                continue
            fault.advance(now)
            for signal in self._signals[component]:
                values, k, gain = read[signal.reading], signal.index, fault.gain
                key = (signal.reading, k)
                offset = fault.offset(key, values[k], signal.span, sized=signal.takes_size)
                values[k] = gain * values[k] + offset
                if signal.rate:
                    rates = read[signal.rate]
                    rates[k] = gain * rates[k] + fault.rate_offset(signal.span)
                if signal.servo is not None:
                    servos.misread(signal.servo, gain, offset, angle="steering" in signal.reading)

    def distort_fix(self, fix: PoseFix) -> PoseFix | None:
        """A dead tracker sends nothing."""
        if "tracker" not in self._distortions:
            return fix
        fault = self._distortions["tracker"][-1]
        fault.advance(fix.t)
        keep = 0.0 if fault.mode == "frozen" else 1.0  # a random fix is still near the rover
        fix.x = keep * fix.x + fault.offset("x", fix.x, 5.0)
        fix.y = keep * fix.y + fault.offset("y", fix.y, 5.0, sized=False)
        if fix.z is not None:
            fix.z = keep * fix.z + fault.offset("z", fix.z, 0.0, sized=False)
        if fix.yaw is not None:
            fix.yaw = wrap(keep * fix.yaw + fault.offset("yaw", fix.yaw, math.pi, sized=False))
        return None if fault.dead else fix

    def _set_sensor(self, component: str, mode: str, active: bool, size: float | None) -> None:
        faults = self._distortions.setdefault(component, [])
        if active:
            usual = DEFAULT_SIZES[ComponentName.parse(component).kind][mode == "drift"]
            faults.append(_Distortion(mode, usual if size is None else size, self._rng))
            return
        faults.remove(next(fault for fault in faults if fault.mode == mode))
        if not faults:
            del self._distortions[component]
            for signal in self._signals.get(component, ()):
                if signal.servo is not None:
                    servos.misread(signal.servo, 1.0, 0.0, angle=False)

    def _shaft(self, component: str) -> tuple[int, float]:
        """The degree of freedom that a seizure locks, and its motor's greatest torque."""
        unit, place, part = ComponentName.parse(component)
        joint = "wheel" if part == "gearbox" and self._clutches else "rotor"
        motor = self._rover.steering if unit == "steering" else self._rover.wheel_motor
        name = f"{self._name}/{unit if unit == 'steering' else joint}/{place}"
        return int(self._model.joint(name).dofadr[0]), motor.top_torque


def _signals(name: str, rover: Rover, model: Any, servo_rows: Matrix) -> dict[str, list[_Signal]]:
    def servo(part: str) -> Floats:
        row: Floats = servo_rows[model.actuator(f"{name}/{part}").id]
        return row

    signals = {}
    top = rover.limits.fast_speed / rover.tyre.radius
    for k, wheel in enumerate(rover.wheels[index] for index in rover.driven):
        unit, loop = f"wheel.{wheel.place}", servo(f"rotor/{wheel.place}")
        signals[f"{unit}.motor_encoder"] = [_Signal("motor_encoder", k, top, servo=loop)]
        for part in ("hall", "wheel_encoder"):
            signals[f"{unit}.{part}"] = [_Signal(part, k, top)]
    for k, place in enumerate(rover.wheels[index].place for index in rover.steered):
        unit, loop = f"steering.{place}", servo(f"steering/{place}")
        travel = math.radians(rover.steering.travel)
        for part, closes in (("motor_encoder", loop), ("wheel_encoder", None)):
            signals[f"{unit}.{part}"] = [_Signal(f"steering_{part}", k, travel, servo=closes)]
    for k, component in enumerate(suspension_encoders(rover)):
        signals[component] = [_Signal("suspension", k, 0.5, "suspension_rate")]
    signals["imu"] = [_Signal("gyro", axis, 2.0) for axis in range(3)]
    signals["imu"] += [_Signal("accelerometer", axis, 20.0, takes_size=False) for axis in range(3)]
    return signals
