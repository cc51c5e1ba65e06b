"""What rocks do to a sound wheel, as made-up readings: simulated wedges are too chaotic to repeat.
The figures are those of wedges in `benchmarks.false_alarms`."""

import numpy as np
import pytest

from grouser.actors.diagnostics.diagnosis import Diagnosis
from grouser.actors.diagnostics.parameters import Parameters
from grouser.actors.drive.setpoints import probed
from grouser.bus.messages import PoseFix, WheelCommand, Wheels

SPEED, EASY, FULL = 3.0, 1.5, 12.0
"""In rad/s, and amperes."""


class Bench:
    """Five wheels do as they are told, and a test says what the first one does."""

    clutch_opens = True

    def __init__(self, rover, *, fixes=True):
        self.diagnosis, self._fixes = Diagnosis(Parameters.of(rover)), fixes
        self._rng, self._tick, self._x = np.random.default_rng(0), 0, 0.0
        self.run(0.6, SPEED, EASY, pace=0.45)

    def run(self, seconds, speed=0.0, amperes=FULL, *, pace=0.0, steer=0.0, shake=(0, 0, 0)):
        """`pace` is the rover's. The first joint is asked to `steer`, and never moves."""
        for _ in range(round(seconds * 50)):
            self._tick += 1
            t, plan = self._tick / 50, self.diagnosis.mitigation()
            command = WheelCommand([SPEED] * 6, [steer] + [0] * 5, t, "running")
            asked, angles = probed(command, plan.probes)
            free = plan.wheels[0].clutch_open and self.clutch_opens
            first = np.array([asked[0] if free else speed] * 2 + [speed])
            first += np.multiply(shake, (-1) ** self._tick)
            speeds = [[each, *asked[1:]] for each in first.tolist()]
            currents = np.copysign([amperes] + [EASY] * 5, asked).tolist()
            joints = [0.0] * 6, self._rng.normal(0, 0.0005, 6).tolist()
            wheels = Wheels(*speeds, currents, [not free] + [True] * 5, *joints, [], [], t=t)
            wheels.speed_setpoint, wheels.steering_setpoint = asked, angles
            self.diagnosis.on_wheels(wheels)
            self._x += pace / 50
            if self._fixes and self._tick % 10 == 0:
                y = self._rng.normal(0, 0.01)
                self.diagnosis.on_fix(t, PoseFix(self._x, y, 0, 0.0, 0.05, 0.02, t=t))
        return [fault.component for fault in self.diagnosis.faults]

    def struggle(self):
        self.run(0.1, speed=0.15, amperes=8)


def test_a_wheel_that_stops_dead_has_seized(ardito):
    assert Bench(ardito).run(1) == ["wheel.front_left.gearbox"]


def test_a_clutch_that_will_not_open_hides_no_seizure(ardito):
    bench = Bench(ardito)
    bench.clutch_opens = False
    assert bench.run(4.5) == ["wheel.front_left.motor"]
    assert bench.diagnosis.faults[0].mitigation == "stop"


def test_one_that_struggled_first_is_only_suspected_until_it_is_dragged(ardito):
    bench = Bench(ardito)
    bench.struggle()
    assert bench.run(4) == []
    assert bench.diagnosis.suspected(5) == ["wheel.front_left"]
    assert bench.diagnosis.mitigation().probes == []
    assert bench.run(1.4, pace=0.45) == ["wheel.front_left.gearbox"]


def test_without_fixes_to_show_that_the_rover_stops(ardito):
    bench = Bench(ardito, fixes=False)
    bench.struggle()
    assert bench.run(1) == ["wheel.front_left.gearbox"]


def test_a_joint_is_not_called_seized_until_its_wheel_has_rolled_clear(ardito):
    bench = Bench(ardito)
    bench.struggle()
    assert bench.run(3, steer=0.3) == []
    assert bench.run(2, SPEED, EASY, pace=0.45, steer=0.3) == ["steering.front_left.motor"]


@pytest.mark.parametrize(
    ("shake", "named"), [((0.7, -0.1, 0.9), []), ((0, 0.8, 0), ["wheel.front_left.hall"])]
)
def test_chatter_that_two_sensors_feel_does_not_accuse_the_third(ardito, shake, named):
    assert Bench(ardito).run(0.5, SPEED, 8, shake=shake) == named
