import csv
import json

import numpy as np
import pytest

from grouser.actors.entrapment.detector import Detector
from grouser.actors.entrapment.offline import judge_log, spells
from grouser.common.errors import BadInput
from grouser.hardware.sensor_log import read_sensor_log
from tests.support.live import grouser

RIDGE = '[[world.rock]]\nat = [1.5, 0]\nsize = [0.3, 1.2, 0.14]\nseen = "never"'


def drive(wheels, ground, seconds, *, rate=20, noise=0.01, stated=None, seed=0, detector=None):
    """The state every 0.1 s, of a rover whose speeds are functions of time and that has fixes."""
    rng, detector, x, states = np.random.default_rng(seed), detector or Detector(0.015), 0.0, {}
    for step in range(round(seconds * 100)):
        t = step / 100
        x += ground(t) / 100
        if step % 2 == 0:
            detector.wheels(t, wheels(t))
        if step % round(100 / rate) == 0:
            detector.fix(t, *rng.normal((x, 0), noise), 0.0, noise if stated is None else stated)
        if step % 10 == 0:
            states[t] = detector.judge(t)
    return states


def first(states, state):
    return next((t for t in states if states[t] == state), None)


@pytest.mark.parametrize("event", range(1, 10))
def test_real_immobilisations_are_declared_in_time(shared, event):
    folder = shared / "data" / "logs" / "snow"
    labels = list(csv.DictReader((folder / "labels.csv").read_text().splitlines()))[event - 1]
    judgements = judge_log(read_sensor_log(folder / labels["log"]))
    starts = [start for start, _ in spells(judgements, "entrapped")]
    assert all(start >= float(labels["slowdown_starts"]) for start in starts)
    if judgements[-1].t >= (deadline := float(labels["standstill"]) + 1.5):
        assert starts[0] <= deadline


@pytest.mark.parametrize("radius_error", [0.9, 1.1])
@pytest.mark.parametrize(("rate", "noise"), [(20, 0.01), (20, 0.02), (5, 0.05), (5, 0.1)])
def test_it_is_declared_within_two_seconds_with_no_tuning(rate, noise, radius_error):
    wheels, ground = (lambda t: 0.5 * radius_error), (lambda t: 0.5 * (t < 20))
    assert (
        20 < first(drive(wheels, ground, 23, rate=rate, noise=noise, stated=0), "entrapped") <= 22
    )


def judged(folder, **columns):
    path = folder / "log.csv"
    np.savetxt(path, np.c_[*columns.values()], delimiter=",", header=",".join(columns), comments="")
    return spells(judge_log(read_sensor_log(path)), "entrapped")


T = np.arange(0, 120, 0.1)


def noise(sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, len(T))


def test_the_noise_of_a_long_halt_is_no_spinning(tmp_path):
    speed = 0.5 * (T < 5)
    wheels, ground = speed + 0.002 + noise(0.002), speed + noise(0.0003, 1)
    assert judged(tmp_path, t=T, wheel_speed=wheels, ground_speed=ground) == []


def test_a_wheel_that_is_no_longer_logged_does_not_roll_on(tmp_path):
    speed = 0.5 * (T < 30)
    lost = np.where(T < 20, speed, np.nan)
    ground = speed + noise(0.005)
    assert judged(tmp_path, t=T, wheel_speed_a=speed, wheel_speed_b=lost, ground_speed=ground) == []


def test_a_fix_that_is_repeated_on_every_row_counts_once(tmp_path):
    x, y = (np.repeat(v[::20], 20) for v in (0.5 * T.clip(0, 60) + noise(0.02), noise(0.02, 1)))
    [(start, _)] = judged(tmp_path, t=T, wheel_speed=0.5 + 0 * T, fix_x=x, fix_y=y)
    assert 60 < start < 65


def test_an_uneven_turn_on_the_spot_is_no_entrapment(tmp_path):
    ahead, turning = 0.5 * (T < 15), (T > 20) & (T < 30)
    wheels = {"wheel_speed_l": ahead - 0.3 * turning, "wheel_speed_r": ahead + 0.4 * turning}
    ground = ahead + noise(0.005)
    assert judged(tmp_path, t=T, gyro_z=0.7 * turning, ground_speed=ground, **wheels) == []


def test_it_does_not_lock_up():
    states = drive(lambda t: 0.5, lambda t: 0.5 * (t < 200 or t > 400), 402)
    assert (states[199], states[202], states[399], states[401]) == (
        "moving",
        "entrapped",
        "entrapped",
        "moving",
    )


def test_the_four_states_and_their_probabilities():
    for state, (wheels, ground) in enumerate([(0.5, 0.5), (0, 0), (0.5, 0.22), (0.5, 0)]):
        detector = Detector(0.015)
        drive(lambda t, v=wheels: v, lambda t, v=ground: v, 5, detector=detector)
        assert detector.state == ("moving", "stopped", "slipping", "entrapped")[state]
        assert detector.probabilities[state] > 0.8
        assert sum(detector.probabilities) == pytest.approx(1)


def test_spinning_as_it_sets_off_is_not_entrapment():
    def wheels(t):
        return min(max(t - 3, 0) / 3, 1)

    assert first(drive(wheels, lambda t: wheels(t) * (t > 5.2), 9), "entrapped") is None
    assert first(drive(wheels, lambda t: 0, 9), "entrapped") <= 7.2


def test_a_slow_rover_averages_for_longer():
    states = drive(lambda t: 0.04, lambda t: 0.04 * (t < 120), 135, rate=5, noise=0.05)
    assert 120 < first(states, "entrapped") < 130


def test_it_learns_the_wheels_scale():
    detector = Detector(0.015)
    drive(lambda t: 0.55, lambda t: 0.5, 80, detector=detector)
    assert detector.scale == pytest.approx(0.5 / 0.55, abs=0.01)


@pytest.mark.parametrize(("gyro", "state"), [(0.4, "moving"), (0.0, "entrapped")])
def test_a_turn_on_the_spot_is_judged_by_the_gyro(gyro, state):
    detector = Detector(0.015)
    for t in np.arange(0, 4, 0.1):
        detector.wheels(t, 0.0, 0.4)
        detector.fix(t, 0.0, 0.0, 0.0, 0.01)
        detector.gyro(t, gyro, 0.002)
        detector.judge(t)
    assert (detector.state, detector.source) == (state, "gyro")


def test_with_no_sensor_the_wheels_are_taken_at_their_word():
    detector = Detector(0.015)
    drive(lambda t: 0.5, lambda t: 0.5, 5, detector=detector)
    for t in np.arange(5, 15, 0.1):
        detector.wheels(t, 0.5)
        assert detector.judge(t) == "moving"
    assert detector.source == "none"


def test_a_rover_that_brakes_because_its_wheels_fall_silent_is_not_entrapped():
    detector = Detector(0.015)
    drive(lambda t: 0.5, lambda t: 0.5, 5, detector=detector)
    for t in np.arange(5, 9, 0.05):
        detector.fix(t, 2.5, 0.0, 0.0, 0.01)
        assert detector.judge(t) != "entrapped"


def test_a_high_centred_rover_says_so(rig):
    actors = 'actors = ["drive", "mobility", "fusion", "planner", "arbiter", "entrapment"]'
    run = rig([(6, 0, 0)], model="autokrawler", rover=actors, rest=RIDGE)
    run.wait(1)
    assert run.run_until(lambda: run.last("entrapment").state == "entrapped", 15)
    last_moving = max(truth.t for truth in run.all("truth") if truth.speed > 0.1)
    assert 0 < run.now - last_moving < 2


def test_the_command_finds_two_wheels_spinning_and_two_stalled(tmp_path):
    rows = [f"{k / 10},1,{int(k < 50)},1,{int(k < 50)},{int(k < 50)}" for k in range(100)]
    wheels = ",".join(f"wheel_speed_{name}" for name in "abcd")
    (tmp_path / "log.csv").write_text("\n".join([f"t,{wheels},ground_speed", *rows]))
    found = json.loads(grouser("entrapment", "log.csv", "--json", cwd=tmp_path).stdout)
    [(start, end)] = found["entrapped"]
    assert 5 < start <= 6.5
    assert end == 9.9
    assert found["slipping"][-1][1] < start


@pytest.mark.parametrize(
    ("column", "cause"), [("wheel_speed", "nothing to check"), ("ground_speed", "no wheel speeds")]
)
def test_a_log_needs_both_speeds(tmp_path, column, cause):
    (tmp_path / "log.csv").write_text(f"t,{column}\n0,1\n1,1\n")
    with pytest.raises(BadInput, match=cause):
        judge_log(read_sensor_log(tmp_path / "log.csv"))
