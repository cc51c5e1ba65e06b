"""Fault isolation for one steering joint."""

import math
from typing import Final

import numpy as np

from grouser.actors.diagnostics import evidence
from grouser.actors.diagnostics import flags as f
from grouser.actors.diagnostics.limits import Limits
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.diagnostics.signatures import STEERING, candidates
from grouser.actors.diagnostics.unit import Inquiry, Unit
from grouser.bus.messages import Fault, Probe
from grouser.common.jit import Floats

ENCODERS: Final = ("motor_encoder", "wheel_encoder")

IMPOSSIBLE: Final = 0.08
"""No joint covers in one sample what it is meant to in this many seconds."""

UNDECIDED_TIME: Final = 0.3
"""Encoders that have drifted apart get this long to show which is wrong. Then the rover stops."""

CATCHING_UP: Final = 0.4
"""For this many seconds, a joint that is off its command but moving is not yet suspected.
Nor is one on the soft loop."""

COUNTERSTEER: Final = 0.15
"""Radians."""
COUNTERSTEER_TIME: Final = 0.5
PUSH_TIME: Final = 0.25
"""Seconds of steering away from the command, and then towards it again."""
SWING_TIME: Final = 0.2
"""A joint that is free to move the other way has done so within this many seconds."""
BLOCKED_TIME: Final = 1.0
"""Seconds between probes of a joint that is only blocked. The second follows at once, as the
joint may have seized during the first."""


class Joint(Unit):
    def __init__(self, rover: Parameters, index: int, flags: f.Flags, limits: Limits) -> None:
        name = f"steering.{rover.has.places[index]}"
        super().__init__(name, index, flags, limits, probes=rover.mitigates)
        self._fitted = set(rover.has.steering_parts)
        self._encoders: list[int] = []

    def knows(self, broken: set[str]) -> None:
        moves = not broken & {"motor", "gearbox"} and (self.may_probe or ENCODERS[0] not in broken)
        sound = self._fitted - broken
        self._encoders = [k for k, name in enumerate(ENCODERS) if moves and name in sound]
        self.row[f.ANGLE_BELIEVED : f.ANGLE_FROZEN + 1] = 0.0
        self.row[[f.ANGLE_BELIEVED + k for k in self._encoders]] = 1.0
        self.drop_inquiry()

    def inquire(self) -> Inquiry[list[Fault]]:
        apart, tries = 0.0, 0
        began = probe_from = self.clock
        while any(flags := self._raised()):
            parts = candidates(STEERING, flags)
            excused = self.clock - began < CATCHING_UP or 0 not in self._encoders
            catching_up = excused and not (flags[1] or self._immobile())
            self.suspected = bool(parts) and not catching_up
            if flags[1]:
                apart += self.dt
                if (wrong := self._wrong_encoder()) is not None:
                    return self._blame(wrong)
                if apart >= UNDECIDED_TIME:
                    return self.fault(ENCODERS[0], "drift", ENCODERS)
            elif parts:
                for k in self._encoders:
                    if self._plainly_wrong(k):
                        return self._blame(k)
                if self.clock >= probe_from and self._immobile():
                    if (yield from self._seized()):
                        unsure = [ENCODERS[k] for k in self._encoders if self._encoders == [0]]
                        return self.fault("motor", "seized", [*parts, *unsure])
                    probe_from, tries = self.clock + BLOCKED_TIME * (tries > 0), tries + 1
            yield
        self.suspected = True
        while self.row[f.ANGLE_FROZEN] >= f.FROZEN_TIME / 2 and not any(self._raised()):
            if self.row[f.ANGLE_FROZEN] >= f.FROZEN_TIME:
                return self._blame(1)
            yield
        return []

    def _raised(self) -> list[bool | None]:
        motor, wheel = 0 in self._encoders, 1 in self._encoders
        known = motor, motor and wheel, wheel
        return [bool(self.row[f.SF + k] >= f.PERSISTENCE) if known[k] else None for k in range(3)]

    def _readings(self, encoder: int) -> Floats:
        return self.flags.series(f.MOTOR_ANGLE + encoder, self.index)

    def _blame(self, encoder: int) -> list[Fault]:
        wrong, sound = self._readings(encoder), self._readings(1 - encoder)
        return self.fault(ENCODERS[encoder], evidence.manner(wrong, sound, self.limits.angle))

    def _plainly_wrong(self, encoder: int) -> bool:
        """One leap is not enough, as a blow can knock a joint that far."""
        readings, limits = self._readings(encoder), self.limits
        run = evidence.flat_run(readings)
        step = IMPOSSIBLE * limits.steering_rate + limits.angle
        frozen = limits.angle_dithers[encoder] and run >= 4 * evidence.RECENT
        stopped = evidence.RECENT - 1 <= run < len(readings)
        died = stopped and abs(readings[-run - 1] - readings[-1]) > step
        return bool(frozen or died or evidence.erratic(readings, step))

    def _wrong_encoder(self) -> int | None:
        """The motor's loop makes its own encoder follow the command, right or wrong. So SF1 and SF3
        cannot say which of the two has failed; the way that they parted can."""
        readings, limit = [self._readings(0), self._readings(1)], self.limits.angle
        if len(plain := [k for k in (0, 1) if self._plainly_wrong(k)]) == 1:
            return plain[0]
        for k in (0, 1):
            run = evidence.flat_run(readings[k])
            recent = readings[1 - k][-min(run, evidence.RECENT) :]
            steady = np.abs(np.diff(recent)) > limit / 8  # in every step, which no leap is
            if run >= evidence.RECENT and steady.all():
                return k
        at = evidence.leap(readings[0] - readings[1], limit)
        if at is not None and at >= 2:
            return int(np.argmax([abs(r[at] - 2 * r[at - 1] + r[at - 2]) for r in readings]))
        run = evidence.flat_run(readings[1])
        return 1 if run >= evidence.RECENT and np.ptp(readings[0][-run:]) > limit / 4 else None

    def _immobile(self) -> bool:
        """A loop that is closed over the bus is soft, and takes longer to break friction's hold."""
        count = evidence.RECENT * (1 if 0 in self._encoders else 3) + 1
        readings = self._readings(self._encoders[-1])[-count:]
        return len(readings) == count and float(np.ptp(readings)) < self.limits.angle / 5

    def _seized(self) -> Inquiry[bool]:
        """A joint that something is in the way of can turn the other way, and most wedged ones
        give. A seized motor is rigid; behind a seized gearbox it moves only within the play."""
        began = self.clock
        low = high = start = self._angles()
        moved, give = np.zeros(len(start)), np.take(self.limits.give, self._encoders)
        if self.may_probe:
            away = math.copysign(COUNTERSTEER, start[0] - self.now[f.ANGLE_COMMAND])
            self.probes = [Probe(self.index, steer_to=float(start[0]) + away)]
        while self.clock - began < COUNTERSTEER_TIME + PUSH_TIME:
            yield
            angles = self._angles()
            low, high = np.minimum(low, angles), np.maximum(high, angles)
            moved = high - low
            parted = self.row[f.SF + 1] >= f.PERSISTENCE
            if parted or (moved > give).all() or not self.flags.following:
                self.probes = []
                if 0 in self._encoders and (moved > give).all() and self.clock - began > SWING_TIME:
                    self.note_a_struggle()
                return False
            if self.clock - began >= COUNTERSTEER_TIME:
                self.probes = []
        crept = give[0] < moved[0] < 3 * give[-1]  # too little for the outer encoder to see
        if crept:
            self.note_a_struggle()
        return not (self.wedged or any(map(self._plainly_wrong, self._encoders)))

    def _angles(self) -> Floats:
        return np.array([self._readings(k)[-evidence.RECENT :].mean() for k in self._encoders])
