"""Simulated sensor readings: the truth with a delay, bias, noise and a finite step."""

from collections.abc import Iterator
from typing import Any, Final

import numpy as np

from grouser.common.jit import Floats, Indices, Matrix, kernel
from grouser.hardware.canbus import boards
from grouser.hardware.sim.model import TIMESTEP
from grouser.hardware.spec.rover import Rover, Sensor

HISTORY: Final = 64
"""Physics steps that are remembered: more than the longest delay that a rover's file allows."""

_DRAWN_AT_ONCE: Final = 64
"""Samples' worth of noise."""

_SCALE, _BIAS, _NOISE, _STEP = range(4)


class Sensors:
    """Rates are means over the sample period, as counting and filtering sensors give them."""

    def __init__(self, name: str, rover: Rover, model: Any, rng: np.random.Generator) -> None:
        spec = rover.sensors
        wheels = [wheel.place for wheel in rover.wheels]
        steered = [wheels[index] for index in rover.steered]
        driven = [wheels[index] for index in rover.driven]
        encoders = [str(k) for k in range(rover.linkage.encoders)]

        def at(kind: str, parts: list[str]) -> list[int]:
            return [int(model.sensor(f"{name}/{kind}/{part}").adr[0]) for part in parts]

        def vector(kind: str) -> list[int]:
            return [int(model.sensor(f"{name}/{kind}").adr[0]) + axis for axis in range(3)]

        amperes = 1 / rover.wheel_motor.torque_per_amp
        table: list[tuple[str, list[int], float, bool]] = [  # sensor, sources, scale, averaged
            ("motor_encoder", at("rotor", driven), 1, True),
            ("hall", at("rotor", driven), 1, True),
            ("wheel_encoder", at("wheel", driven), 1, True),
            ("current", at("torque", driven), amperes, True),
            ("steering_motor_encoder", at("steering", steered), 1, False),
            ("steering_wheel_encoder", at("steering", steered), 1, False),
            ("suspension", at("suspension", encoders), 1, False),
            ("suspension_rate", at("suspension_rate", encoders), 1, True),
            ("gyro", vector("gyro"), 1, True),
            ("accelerometer", vector("accelerometer"), 1, True),
            ("velocimeter", vector("velocimeter")[:1], 1, True),
        ]
        if spec.load_cell:  # up for every wheel, then forwards; MuJoCo gives the leg's force
            cells = at("load_cell", wheels)
            sources = [cell + axis for axis in (2, 0)[: spec.load_cell.axes] for cell in cells]
            table.append(("load_cell", sources, -1, True))
        self._slices: dict[str, slice] = {}
        timing: list[tuple[int, int, int]] = []
        errors = []
        for kind, sources, scale, averaged in table:
            sensor: Sensor | None = getattr(spec, kind)
            if sensor is None:
                continue
            self._slices[kind] = slice(len(timing), len(timing) + len(sources))
            window = round(boards.PERIOD / TIMESTEP) if averaged else 1
            for source in sources:
                timing.append((source, round(sensor.delay / TIMESTEP), window))
                errors.append((scale, rng.normal(0, sensor.bias), sensor.noise, sensor.step))
        self._sources, self._delays, self._windows = np.array(timing, dtype=np.int64).T.copy()
        self._errors = np.array(errors, dtype=np.float64)
        self._rng = rng
        self._noise: Iterator[Floats] = iter(())

    def read(self, history: Matrix, step: int) -> dict[str, list[float]]:
        """Each fitted sensor's values. `history` wraps round, and row `step` is its newest."""
        if (values := next(self._noise, None)) is None:
            self._noise = iter(self._rng.standard_normal((_DRAWN_AT_ONCE, len(self._errors))))
            values = next(self._noise)
        _measure(history, step, self._sources, self._delays, self._windows, self._errors, values)
        flat = values.tolist()
        return {kind: flat[span] for kind, span in self._slices.items()}


@kernel
def _measure(
    history: Matrix,
    step: int,
    sources: Indices,
    delays: Indices,
    windows: Indices,
    errors: Matrix,
    values: Floats,
) -> None:
    """`values` comes in as unit noise, and goes out as the readings."""
    for channel, error in enumerate(errors):
        total = 0.0
        for back in range(windows[channel]):
            total += history[(step - delays[channel] - back) % len(history), sources[channel]]
        value = error[_SCALE] * total / windows[channel]
        value += error[_BIAS] + error[_NOISE] * values[channel]
        values[channel] = np.rint(value / error[_STEP]) * error[_STEP] if error[_STEP] else value
