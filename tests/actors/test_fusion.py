"""The fusion actor: alone, on made-up messages; and in the whole stack, against the truth."""

import math
from pathlib import Path

import msgspec
import numpy as np
import pytest

from grouser.actors.base import Briefing
from grouser.actors.checkpoint import Checkpoint
from grouser.actors.fusion import state as s
from grouser.actors.fusion.actor import Fusion, Memory
from grouser.actors.fusion.filter import PATIENCE
from grouser.actors.host import Host
from grouser.bus.codec import Outbox
from grouser.bus.messages import BeaconRange, Fault, Faults, Imu, Odometry, Pose, PoseFix
from grouser.hardware.kinematics import wrap
from tests.support.consistency import nees, pose_errors

DT = 0.02
GENERATED = '[world]\nterrain = "generated"\n'
STRAIGHT = "planner.avoid = false\nsensors.depth.rate = 0\n"
NO_FIX = STRAIGHT + "sensors.tracker.rate = 0\n"


def on_circle(t):
    """0.5 m/s round a circle of 2 m."""
    return 2 * math.sin(t / 4), 2 - 2 * math.cos(t / 4), 0.0, wrap(t / 4)


def fix_at(t, east=0.0, noise=0.0):
    x, y, z, yaw = on_circle(t) + noise * np.random.default_rng(round(t / DT)).normal(size=4)
    return PoseFix(x + east, y, z, yaw, 0.05, 0.05, t=t)


class Bench:
    """The actor, on a rover that drives round the circle."""

    def __init__(self, rover, **options):
        self.now, self.pose = 0.0, None
        briefing = Briefing("r1", rover, (0, 0, 0, 0), (), (0.25, 0.2), False)
        self.host = Host(Fusion, "fusion", briefing, send=self._hear, now=0.0, **options)
        self._outbox = Outbox("r1", lambda *frames: self.host.deliver(self.now, [frames]))

    def _hear(self, topic, payload):
        if topic == b"r1/pose":
            self.pose = msgspec.msgpack.decode(payload, type=Pose)

    def send(self, *messages):
        for message in messages:
            self._outbox.publish(message, self.now)

    def drive(self, seconds, sights=lambda t: [fix_at(t)], *, scale=1.0, bias=0.0, ground=None):
        """Returns the error at the end. `sights` gives the messages of every 0.2 s."""
        for step in range(round(self.now / DT) + 1, round((self.now + seconds) / DT) + 1):
            self.now = round(step * DT, 6)
            self.send(Imu((0, 0, 0.25 + bias), (0, 0.125, 9.81)))
            self.send(Odometry(0.5 / scale, 0.25, ground, current=0.0))
            if step % 10 == 0 and sights:
                self.send(*sights(self.now))
            self.host.step(self.now)
        return math.dist((self.pose.x, self.pose.y), on_circle(self.pose.t)[:2])

    def name(self, component, mitigation="ignore"):
        self.send(Faults([Fault(component, "offset", mitigation=mitigation)]))

    @property
    def state(self):
        return self.host.actor.timeline.latest().estimate(s.STATES)[s.STATE]


@pytest.fixture
def bench(ardito):
    return Bench(ardito)


def test_it_learns_the_gyros_bias_and_the_wheels_scale(bench):
    assert bench.drive(120, lambda t: [fix_at(t, noise=0.05)], scale=0.96, bias=0.006) < 0.04
    assert bench.state[s.BIAS_Z] == pytest.approx(0.006, abs=0.001)
    assert bench.pose.speed == pytest.approx(0.5, abs=0.005)
    assert np.linalg.eigvalsh(np.reshape(bench.pose.covariance, (6, 6))).min() > 0


def test_late_and_shuffled_fixes_end_where_prompt_ones_do(ardito):
    prompt, late = Bench(ardito), Bench(ardito)
    prompt.drive(9, lambda t: [fix_at(t, noise=0.05)] if t < 6.1 else [])
    due = {round(k * 0.2, 6): k * 0.2 + (k * 7 % 5) * 0.5 + 0.1 for k in range(1, 31)}
    late.drive(9, lambda t: [fix_at(at, noise=0.05) for at in due if t - 0.2 < due[at] + 0.01 <= t])
    assert late.state == pytest.approx(prompt.state, abs=1e-12)


def test_a_lost_rover_finds_its_heading_from_positions_alone(ardito):
    bench = Bench(ardito, restart_count=1)
    bench.drive(9, None)
    assert bench.pose.position_sigma > 100
    assert bench.drive(10, lambda t: [PoseFix(*on_circle(t)[:2], position_sigma=0.05)]) < 0.03
    assert abs(wrap(bench.pose.yaw - bench.pose.t / 4)) < 0.03


def test_a_lost_rover_finds_itself_among_beacons_whose_ranges_read_long(ardito):
    def ranges(t):
        at = [(-9, -7, 1), (11, -5, 2), (3, 14, 1)][round(t / 0.2) % 3]
        return [BeaconRange(1.04 * math.dist(at, on_circle(t)[:3]), 0.05, *at)]

    bench = Bench(ardito, restart_count=1)
    assert bench.drive(60, ranges) < 0.1
    assert bench.state[s.RANGE_SCALE] == pytest.approx(1.04, abs=0.015)


@pytest.mark.parametrize("east", [0.5, 30])
def test_a_tracker_that_jumps_is_resisted_for_a_while_and_then_believed(bench, east):
    bench.drive(10)
    assert bench.drive(PATIENCE, lambda t: [fix_at(t, east)]) < 0.03
    assert bench.pose.position_sigma > 0.1 * east
    assert bench.drive(3, lambda t: [fix_at(t, east)]) == pytest.approx(east, abs=0.05)


def test_a_frozen_tracker_is_ignored(bench):
    bench.drive(10)
    frozen = on_circle(10)
    assert bench.drive(10, lambda t: [PoseFix(*frozen, 0.05, 0.05)]) < 0.03


@pytest.mark.parametrize(("mitigation", "heeded"), [("ignore", True), ("none", False)])
def test_what_a_drifting_tracker_did_is_undone_once_it_is_named(bench, mitigation, heeded):
    def drifting(t):
        return [fix_at(t, 0.05 * (t - 10))]

    bench.drive(10)
    assert bench.drive(4, drifting) > 0.08
    bench.name("tracker", mitigation)
    assert (bench.drive(4, drifting) < 0.03) == heeded


def test_without_its_imu_it_turns_by_its_wheels(bench):
    bench.drive(10)
    assert bench.drive(3, None, bias=0.2) > 0.2
    bench.name("imu")
    assert bench.drive(5, None, bias=0.2) < 0.05


@pytest.mark.parametrize("witness", ["fixes", "velocimeter"])
def test_wheels_that_begin_to_spin_are_trusted_less(bench, witness):
    how = {"sights": None, "ground": 0.5} if witness == "velocimeter" else {}
    bench.drive(10, **how)
    assert max(bench.drive(0.2, scale=0.6, **how) for _ in range(25)) < 0.25
    assert bench.drive(1, scale=0.6, **how) < 0.05
    assert bench.pose.speed == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "sample",
    [
        Imu((math.nan, 0, 0), (0, 0, 9.81)),
        Imu((1e11, -1e11, 1e11), (0, 0, 0), t=5.01),
        Odometry(1e12, 0, t=5.01),
        Odometry(0.5, 1e12, t=5.01),
        Odometry(0.5, 0.25, 1e12, 1e12, t=5.01),
        Odometry(0.5, 0.25, t=1e9),
        PoseFix(1e12, -1e12, 0, 0, 1e-300, 1e-300),
        PoseFix(3, 3, t=1e9),
        BeaconRange(0, 1e-300, 1e12, 0),
    ],
    ids=str,
)
def test_one_bad_sample_does_no_harm(bench, sample):
    bench.drive(5)
    bench.send(msgspec.structs.replace(sample))
    assert bench.drive(1, None) < 0.03


def test_it_recovers_from_a_long_silence_in_which_the_rover_went_on(bench):
    bench.drive(5)
    bench.now = 3600.0
    assert bench.drive(PATIENCE + 2) < 0.03


def test_a_filter_that_has_gone_nan_says_that_it_is_lost_and_then_recovers(bench):
    bench.drive(5)
    bench.host.actor.timeline.latest().restore(np.full(6, math.nan), np.eye(6))
    bench.drive(0.2, None)
    assert bench.pose.position_sigma > 100
    assert bench.drive(1) < 0.03


def test_it_takes_up_a_checkpoint_of_version_1(ardito):
    file = Path(__file__).parents[1] / "formats/1/run/checkpoints/r1.fusion.json"
    stored = Checkpoint(None, file.read_bytes())
    bench = Bench(ardito, restart_count=1, checkpoint=stored)
    assert bench.state[:10] == pytest.approx(stored.load(Memory).state)
    assert bench.drive(5) < 0.03


@pytest.mark.parametrize("soil", ["firm", "dry_sand"])
def test_through_the_whole_stack_the_pose_is_within_its_own_bounds(rig, soil):
    run = rig([(6, 2, 90)], rover=STRAIGHT, rest=f'{GENERATED}soil = "{soil}"')
    run.finish()
    errors, covariances = pose_errors(run)
    assert 0.3 < nees(errors, covariances) < 2
    assert np.abs(errors[:, :3]).max() < 0.1
    assert np.abs(errors[:, 3:]).max() < 0.03


def test_with_no_fix_it_dead_reckons_and_says_that_it_is_less_sure(rig):
    run = rig([(6, 2, 90)], rover=NO_FIX, rest=GENERATED)
    assert run.finish()[0].reached
    assert not run.all("fix")
    assert run.last("pose").position_sigma > 1.3 * run.all("pose")[0].position_sigma


def test_with_no_fix_the_motors_tell_it_to_doubt_soft_ground(rig):
    sigmas = {}
    for soil in ("firm", "dry_sand"):
        run = rig([(6, 0, 0)], rover=NO_FIX, rest=f'[world]\nsoil = "{soil}"')
        run.finish()
        sigmas[soil] = run.last("pose").position_sigma
        assert abs(run.last("pose").x - run.truth.x) < 2 * sigmas[soil]
    assert sigmas["dry_sand"] > 2 * sigmas["firm"]


def test_it_drives_out_of_a_trackers_range_and_back(rig):
    run = rig(
        [(9, 0, 90), (2, 1, 180)], rover=STRAIGHT + "sensors.tracker.range = 5", rest=GENERATED
    )
    assert all(verdict.reached for verdict in run.finish())
    fixes = run.all("fix")
    assert max(math.hypot(fix.x, fix.y) for fix in fixes) < 5.2
    assert np.diff([fix.t for fix in fixes]).max() > 15
    assert np.abs(pose_errors(run)[0][-1, :2]).max() < 0.04


def test_beacons_stand_in_for_a_tracker_on_soft_ground(rig):
    places = ([-6, -6], [12, -5], [4, 10], [300, 0])
    beacons = "".join(f"[[world.beacon]]\nat = {at}\n" for at in places)
    sensors = NO_FIX + "sensors.ranger.scale = 1.03"
    run = rig([(6, 2, 90)], rover=sensors, rest=f'[world]\nsoil = "dry_sand"\n{beacons}')
    assert run.finish()[0].reached
    assert {reading.x for reading in run.all("range")} == {-6, 12, 4}


def test_the_twist_of_steering_at_rest_is_not_taken_for_the_gyros_bias(ardito):
    """After a long leg with no fix, a small change of bias would move the pose by metres."""
    bench = Bench(ardito)
    for step in range(1, 5401):
        bench.now = t = round(step * DT, 6)
        twist = -0.005 * (t > 106)
        rolling = Odometry(0.5 * (5 < t < 105), 0.0, current=0.0, swivelling=t > 106)
        bench.send(Imu((0, 0, twist), (0, 0, 9.81)), rolling)
        bench.host.step(t)
    assert (bench.pose.y, bench.pose.yaw) == pytest.approx((0, -0.01), abs=0.005)


def test_mobility_says_when_the_wheels_swivel(rig):
    run = rig([(0, 0, 90)], rover=NO_FIX)
    run.finish()
    swivelling = [odometry.t for odometry in run.all("odometry") if odometry.swivelling]
    assert not [t for t in swivelling if 1 < t < 5], "it waits for the beacon"
    assert 0.5 < len(swivelling) * DT < run.now - 5
