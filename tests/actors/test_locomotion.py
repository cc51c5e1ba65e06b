import math

import numpy as np
import pytest

from grouser.actors.locomotion import motions, switching
from grouser.actors.locomotion.controller import Controller, Parameters
from grouser.actors.locomotion.gaits import GAITS, Walk, travelling_share
from grouser.actors.locomotion.optimal import Lagged
from grouser.actors.locomotion.reconfiguring import by_sign, by_variance
from grouser.bus.messages import Drives, JointReading, Manoeuvre, Motion, PoseFix
from grouser.hardware.spec.articulated import LocomotionRules
from grouser.hardware.spec.rover import fittings
from tests.support.articulated import MARSOKHOD

CHASSIS = MARSOKHOD.chassis


def escort(radius, joint, bend, share):
    """Front, middle and rear."""
    return np.add(*motions.escort(CHASSIS, radius, joint, bend, share))[::2]


def test_example_5_4():
    """The front joint closes as its motor turns forwards. The middle axles are the errata's."""
    assert -escort(0.125, 0, 2.1, 0.4) == pytest.approx([-1.1261, 0.5959, 0.4942], abs=0.0001)
    assert escort(0.115, 1, 1.85, 0.0) == pytest.approx([1.0562, 1.1398, -0.8329], abs=0.0001)
    assert max(escort(0.115, 0, CHASSIS.upright, 1.0)) == pytest.approx(2.261, abs=0.001)


@pytest.mark.parametrize("degrees", [0, 10, 30])
def test_the_plumb_bend_is_that_of_section_6_2_1(degrees):
    a, b, sine = CHASSIS.arm, CHASSIS.lever, math.sin(math.radians(degrees))
    bend = CHASSIS.plumb(math.radians(degrees))
    assert a - b * math.cos(bend) == pytest.approx(-CHASSIS.spacing(bend) * -sine, abs=1e-9)


def run(control, plant, seconds, dt=0.02):
    track = []
    for _ in range(round(seconds / dt)):
        plant.advance(control(plant, dt), dt)
        track.append((plant.position, plant.speed))
    return np.array(track).T


def test_the_speed_is_reached_in_the_least_time():
    """The cases of figure 4.10, here and below."""
    _, speed = run(lambda p, dt: p.for_speed(-0.7, dt), Lagged(0.1, 1, 0, 0.3), 30)
    least = 10 * math.log((-1 - 0.3) / (-1 + 0.7))
    assert 0.02 * np.argmax(abs(speed + 0.7) < 1e-9) == pytest.approx(least, abs=0.03)
    assert speed[-1] == pytest.approx(-0.7)


def test_a_position_is_passed_at_a_speed():
    position, speed = run(lambda p, dt: p.for_state(0.7, 2, dt), Lagged(0.1, 1, 0, -0.5), 30)
    assert np.hypot(position - 2, speed - 0.7).min() < 0.01


def test_a_speed_is_kept_up_to_a_bound():
    plant = Lagged(0.1, 1, 0, -0.4)
    position, speed = run(lambda p, dt: p.for_speed_within(0.45, -5, 5, dt), plant, 40)
    assert (speed.max(), position.max()) == pytest.approx((0.45, 5), abs=1e-4)
    assert (position[-1], speed[-1]) == pytest.approx((5, 0), abs=1e-3)


def test_a_sum_is_scaled_until_one_motor_is_at_its_limit():
    assert motions.feasible_share([2, -4, 0], [0.5, 1, 0.9], [1, 1, 1]) == 0.25
    assert motions.feasible_share([0.1, -4], [0.5, 1], [1, 1]) == 0.5
    assert motions.feasible_share([0.1], [0.5], [1]) == 1


@pytest.mark.parametrize("forwards", [True, False])
@pytest.mark.parametrize("gait", GAITS)
def test_every_axle_only_advances_and_all_as_far(gait, forwards):
    places = [place or 0.0 for place in GAITS[gait][-1].places]
    walk, total = Walk(gait, places, forwards=forwards), np.zeros(3)
    for _ in GAITS[gait]:
        stride, moved = walk.stride(forwards=forwards), np.zeros(3)
        for joint, (place, share) in enumerate(zip(*stride, strict=True)):
            if place is not None:
                rolling = np.array(motions.escort(CHASSIS, 1.0, joint, 2.0, share)[0][::2])
                moved += (place - places[joint]) * rolling / CHASSIS.rates(2.0)[0]
                places[joint] = place
        moved *= 1 if forwards else -1
        assert moved.min() == pytest.approx(0), "one axle at least is an anchor, and none goes back"
        total += moved
        walk.step_on(forwards=forwards)
    assert total == pytest.approx([2 if gait == "worm" else 1] * 3)


def test_remark_5_5():
    shares = [travelling_share(k, opening=o, forwards=True) for o in (True, False) for k in (0, 1)]
    assert shares == [1, 0, 0, 1]
    assert travelling_share(1, opening=True, forwards=False) == 1


def test_load_distribution_only_moves_speed_between_wheels():
    held_back, overrun = [-0.3, 0, 0, 0, 0, 0], [0.3, 0, 0, 0, 0, 0]
    for added in (by_variance(held_back), by_sign(held_back, 1), by_sign(overrun, 1)):
        assert added[0] > 0.1
        assert sum(added) == pytest.approx(0, abs=0.02)
    assert by_variance(overrun)[0] < 0
    assert by_variance(held_back)[0] == pytest.approx(5 * 0.25 * math.sqrt(0.015))
    assert by_sign([0.3, 0, 0, 0, 0, 0], -1)[0] == -0.3


def test_load_distribution_hurries_the_wheel_that_bears_most():
    added = []
    for rule in ("none", "variance", "signed"):
        rules, radius = LocomotionRules(load_distribution=rule), MARSOKHOD.tyre.radius
        controller = Controller(Parameters(*fittings(MARSOKHOD), rules, MARSOKHOD.limits, radius))
        joint = JointReading("ready", CHASSIS.upright, 0, 0, 0)
        drives = Drives((joint, joint), [0.0] * 8, [-0.2] + [0.0] * 7, 1.0, 24, 24)
        speeds = controller.step(0.02, Motion(speed=0.1), Manoeuvre(), "roll", drives, None)
        added.append(speeds[0] - speeds[1])
    assert added[0] == 0 < 0.05 < min(added[1:])


def travel(ground, metres, seed):
    """`ground` gives the slope and the slip of rolling. Returns where the switch changed."""
    switch, noise = switching.Switch(0.6, switching.Climb()), np.random.default_rng(seed).normal
    x, changes = 0.0, []
    while x < metres:
        (slope, slip), walking = ground(x), switch.walking
        distance = 0.002 if walking else 0.02
        x += distance * (1 if walking else 1 - slip) * math.cos(slope)
        switch.step(distance, slope + noise(0, 0.02))
        if not walking:
            switch.meter.observe(PoseFix(noise(x, 0.05), noise(0, 0.05), 0, 0, 0.05, 0.02), slope)
        changes += [x] * (switch.walking != walking)
    return changes


@pytest.mark.parametrize("seed", range(3))
def test_the_switch_does_not_chatter(seed):
    assert travel(lambda x: (0.3, 0.3), 10, seed) == []
    assert travel(lambda x: (0.0, 0.9), 1, seed) == []
    up, over = travel(lambda x: (0.36, 0.95) if 1 < x < 2.5 else (0, 0.1), 4, seed)
    assert (up, over) == pytest.approx((1.05, 2.5), abs=0.06)
    endless = np.diff(travel(lambda x: (0.36, 0.95), 14, seed))
    assert endless[::2] == pytest.approx([1.87, 3.74, 7.49], abs=0.02)
