"""The calibration procedures, and the fit of each. The numbers are those of Hakenberg 2008."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import msgspec
import numpy as np

from grouser.common.jit import Floats, Matrix
from grouser.common.settings import Invalid, convert
from grouser.hardware.motors.marsokhod.frames import MOTORS, RATE, WHEELS
from grouser.hardware.spec.articulated import OPENING, UNITS
from grouser.hardware.spec.calibration import NOMINAL_VOLTAGE, TOP_SPEED, Calibration
from grouser.tools.calibration.bench import Setup
from grouser.tools.calibration.session import AT_REST, CalibrationError, Samples, Session

STRAPPED: Final = Setup(
    "strapped",
    "Strap the rover down with its arms upright, so that no wheel can turn and no joint can bend. "
    "Every motor will push gently each way.",
)
ON_STAND: Final = Setup(
    "on_stand",
    "Take the straps off, and put the rover on a stand with every wheel clear. "
    "The wheels will spin, up to full speed.",
)

PROBING_DUTY: Final = 0.1
PROBING_TIME: Final = 2.5
"""Long enough to cross the most play that a file may hold."""
SLACK: Final = (0.15,) * WHEELS + (0.55, 0.55)
"""A strapped motor that turns further than this, in radians, is not held."""
REPEATABLE: Final = 0.005
"""Radians, within which a strapped joint's motor stays stalled, and crosses its play each way."""

DUTIES: Final = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
SCALING_DUTY: Final = 0.7
SETTLING, DWELL = 0.15, 0.4
TURNING: Final = 0.02
"""rad/s"""

CHIRP: Final = (8.0, 8.0)
"""Its seconds, and the hertz that it rises to."""
TAPS: Final = 6

ASKEW: Final = 0.3
"""Of gravity: a board held 17 degrees out, which shortens its reading by 4%."""

JOG_DUTY: Final = 0.15


@dataclass
class Evidence:
    """The fits, and what they were made from."""

    calibration: Calibration
    probing: Samples
    speeds: Matrix
    """At the nominal voltage: a row for each of `DUTIES`, and a column for each wheel."""
    chirp: tuple[Floats, Floats]
    """One wheel's free speed, and its reported speed."""
    sag: tuple[Floats, Floats]
    """Measured, and by the model."""


def calibrate(session: Session, tell: Callable[[str], None] = lambda _: None) -> Evidence:
    """Raises `CalibrationError`."""
    session.arrange(STRAPPED)
    tell("measuring the backlash")
    rest = float(session.hold(AT_REST, 0.5).voltage.mean())
    probing, stalls = _probe(session)
    session.arrange(ON_STAND)
    tell("measuring speed against duty")
    speeds, runs = _sweep(session)
    duty, speed, scale = _fit_curve(speeds)
    tell("measuring the motors' response")
    chirp = _chirp(session)
    spans = _turn_over(session)
    calibration = Calibration(
        backlash=tuple(np.ptp(probing.angle[:, WHEELS:], axis=0).tolist()),
        duty=duty,
        speed=speed,
        scale=tuple(scale),  # type: ignore[arg-type]
        response=(1.0,),
        accelerometer=tuple(spans),  # type: ignore[arg-type]
        sag_per_duty=1.0,
        sag_per_load=0.0,
    )
    free = _free_speeds(calibration, chirp)[:, 0]
    sag, factors = _fit_sag(calibration, rest, [*stalls, *runs])
    fields = msgspec.structs.asdict(calibration)
    fields |= {"response": _fit_response(free, chirp.speed[:, 0])}
    fields |= {"sag_per_duty": factors[0], "sag_per_load": factors[1]}
    try:
        calibration = convert({key: _rounded(value) for key, value in fields.items()}, Calibration)
        calibration.check()
    except Invalid as error:
        raise CalibrationError(f"the fit of {error.key[0]} makes no sense: {error.cause}") from None
    return Evidence(calibration, probing, speeds, (free, chirp.speed[:, 0]), sag)


def jog(session: Session, joint: int, angle: float) -> None:
    """Turns one joint's motor by this angle of opening. A locked joint cannot be moved by hand."""
    motor, duties = WHEELS + joint, list(AT_REST)
    duties[motor] = math.copysign(JOG_DUTY, OPENING[joint] * angle)
    start = session.angle[motor]
    session.hold(duties, 1 / RATE)
    while abs(session.angle[motor] - start) < abs(angle):
        before = session.angle[motor]
        if session.hold(duties, 0.05).angle[-1, motor] == before:
            why = "it is blocked, or its encoder is loose"
            raise CalibrationError(f"{UNITS[motor]} does not turn: {why}")
    session.hold(AT_REST, 0.1)


def _probe(session: Session) -> tuple[Samples, list[Samples]]:
    """Procedure 4.1. The stalls that end it are also the loads for the voltage model."""
    parts, stalls = [], []
    for duty in (-PROBING_DUTY, PROBING_DUTY, -PROBING_DUTY):
        start = session.angle.copy()
        for _ in range(round(PROBING_TIME / 0.1)):
            parts.append(session.hold([duty] * MOTORS, 0.1))
            if (loose := abs(session.angle - start) > SLACK).any():
                raise CalibrationError(f"{UNITS[loose.argmax()]} turns freely; tighten the straps")
            if abs(parts[-1].speed).max() < TURNING and abs(session.angle - start).max() > 0:
                break
        stalls.append(session.hold([duty] * MOTORS, DWELL))
    probing = Samples(*map(np.concatenate, zip(*parts, strict=True)))
    if not (play := np.ptp(probing.angle[:, WHEELS:], axis=0)).all():
        raise CalibrationError(f"{UNITS[WHEELS + play.argmin()]} gave no pulses; check its encoder")
    ends = np.array([stall.angle[:, WHEELS:] for stall in stalls])
    creep = np.maximum(np.ptp(ends, axis=1).max(axis=0), abs(ends[0, -1] - ends[2, -1]))
    if creep.max() > REPEATABLE:
        unit, fix = UNITS[WHEELS + creep.argmax()], "check its strap and its encoder"
        raise CalibrationError(f"{unit} does not come to a firm stop; {fix}")
    return probing, stalls


def _sweep(session: Session) -> tuple[Matrix, list[Samples]]:
    """Procedure 4.4, an axle at a time: all six at full duty could reboot the computer."""
    speeds, runs = np.zeros((len(DUTIES), WHEELS)), []
    for left in range(0, WHEELS, 2):
        pair, duties = slice(left, left + 2), np.zeros(MOTORS)
        for row, duty in enumerate(DUTIES):
            duties[pair] = duty
            session.hold(duties.tolist(), SETTLING)
            runs.append(run := session.hold(duties.tolist(), DWELL))
            speeds[row, pair] = run.speed[:, pair].mean(0) * NOMINAL_VOLTAGE / run.voltage.mean()
        if (stuck := np.diff(speeds[-4:, pair], axis=0).min(0) < TURNING).any():
            why = "it is not clear, or its encoder is loose"
            raise CalibrationError(f"{UNITS[left + stuck.argmax()]} does not speed up: {why}")
    return speeds, runs


def _fit_curve(speeds: Matrix) -> tuple[tuple[float, ...], tuple[float, ...], list[float]]:
    """The curve, and by Procedure 4.5 the scale factors. Only their product shows on a rover, so
    the curve is made to end at the data sheet's speed. A joint takes the factor of its cable."""
    curve = speeds.mean(axis=1) * TOP_SPEED / speeds[-1].mean()
    row = DUTIES.index(SCALING_DUTY)
    scale = (speeds[row] / curve[row]).tolist()
    turning = speeds.min(axis=1) > TURNING
    duty, speed = np.array(DUTIES)[turning], curve[turning]
    start = max(duty[0] - speed[0] * (duty[1] - duty[0]) / (speed[1] - speed[0]), 0.0)
    return (start, *duty.tolist()), (0.0, *speed.tolist()), [*scale, scale[1], scale[4]]


def _chirp(session: Session) -> Samples:
    """Procedure 4.8, on the first wheel."""
    seconds, hertz = CHIRP
    t = np.arange(0, seconds, 1 / RATE)
    duties = np.zeros((len(t), MOTORS))
    duties[:, 0] = 0.4 + 0.15 / (1 + t / 4) * np.sin(math.pi * hertz / seconds * t**2)
    session.hold(duties[0].tolist(), SETTLING)
    return session.play(list(duties))


def _fit_response(free: Floats, reported: Floats) -> list[float]:
    """A request's own duty comes too late for its answer, so the first weight is 0."""
    from scipy.optimize import nnls

    history = np.lib.stride_tricks.sliding_window_view(free, TAPS)[:, -2::-1]
    weights = nnls(history, reported[TAPS - 1 :])[0]
    return [0.0, *(weights / weights.sum())]


def _turn_over(session: Session) -> list[tuple[float, float]]:
    """Procedure 3.3: each axis's reading, down and up. In each pose the other two must be level."""
    poses = [(axis, sign) for axis in range(3) for sign in (-1, 1)]
    read = np.array([_turn_up(session, *pose) for pose in poses])
    down, up = read[::2].diagonal(), read[1::2].diagonal()
    share = (read - np.median(read, axis=0)) / max(np.median(abs(up - down)) / 2, 1.0)
    for (axis, sign), row in zip(poses, share, strict=True):
        if abs(row - sign * np.eye(3)[axis] * np.sign(up - down)).max() > ASKEW:
            wanted = f"pointing straight {'up' if sign > 0 else 'down'}"
            raise CalibrationError(f"the sensor board's {'xyz'[axis]} axis was not {wanted}")
    return list(zip(down.tolist(), up.tolist(), strict=True))


def _turn_up(session: Session, axis: int, sign: int) -> Floats:
    way = "up" if sign > 0 else "down"
    request = f"Hold the sensor board still, with its {'xyz'[axis]} axis pointing straight {way}."
    if (axis, sign) == (2, 1):
        request = "Fix the sensor board back in its place, level."
    session.arrange(Setup("on_stand", f"{request} No motor will move.", (axis, sign)))
    session.hold(AT_REST, SETTLING)
    return np.asarray(session.hold(AT_REST, DWELL).accelerometer.mean(axis=0))


def _fit_sag(
    calibration: Calibration, rest: float, runs: list[Samples]
) -> tuple[tuple[Floats, Floats], Floats]:
    """Equation 4.5, to the mean of each steady run."""
    from scipy.optimize import nnls

    duties = np.array([abs(run.duty).mean(0) for run in runs])
    loads = np.array([(run.speed - _free_speeds(calibration, run)).mean(0) for run in runs])
    terms = np.column_stack((duties.sum(1), (loads**2).sum(1)))
    drops = np.array([rest - run.voltage.mean() for run in runs])
    factors = nnls(terms, drops)[0]
    return (drops, terms @ factors), factors


def _free_speeds(calibration: Calibration, run: Samples) -> Matrix:
    rows = zip(run.duty.tolist(), run.voltage.tolist(), strict=True)
    return np.array([[calibration.free_speed(*each, u) for each in enumerate(d)] for d, u in rows])


def _rounded(value: object) -> object:
    return value if isinstance(value, int) else np.round(np.array(value, float), 4).tolist()
