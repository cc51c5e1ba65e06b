"""What `grouser check` says of a rover's file."""

import math

import pytest

from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.supervisor import launch
from grouser.tools.check.files import check_file
from grouser.tools.cli.running import run
from grouser.tools.new_rover import files
from tests.support.starters import starter

SKID, CAR = ("skid", 4, "vesc"), ("ackermann", 4)
REAL = "rover.r1.can.interface=socketcan"


def check(folder, kind, settings):
    return check_file(files.write(folder, starter(*kind))["rover"], settings.split())[1]


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        (SKID, "chassis.track=600", "Lengths are in metres: 600 mm is 0.6"),
        (SKID, "limits.speed=500 limits.fast_speed=750", "500 is too high for a rover"),
        (SKID, "tyre.radius=13", "13 m is too large for a rover"),
        (SKID, "tyre.radius=1e-9", "too small for a wheel"),
        (SKID, "body.size=[500,390,180]", "500 mm is 0.5"),
        (SKID, "tyre.radius=0.26", "front_left and rear_left would overlap"),
        (SKID, "tyre.width=0.6", "the left and right wheels would overlap"),
        (SKID, "body.centre=[0,0,0.05]", "reaches into the ground"),
        (SKID, "body.centre=[0.4,0,0.2]", "would tip over on level ground"),
        (SKID, "mass=25000", "too weak to move 25000 kg"),
        (SKID, "wheel_motor.gear_ratio=1", "too weak to move 25 kg"),
        (SKID, "chassis.middle_axle=0.3", "the middle axle is not between"),
        (SKID, "chassis.middle_axle=0", "there is no wheel at middle_left"),
        (SKID, "can.bitrate=50000", "the bus is overloaded.*Raise it to 125000"),
        (CAR, "chassis.rear_axle=-0.31", "rear_left does not steer, so the rover turns about its"),
        (CAR, "limits.turning_radius=1", "or limits.turning_radius to 1.17 m"),
        (CAR, "limits.spin_rate=20", "must steer 66 degrees to spin"),
        (CAR, "mobility.effective_track=1", "it is for a rover that skids"),
        (("rocker-bogie", 4), "chassis.rocker_pivot=[0.5,0.3]", "must lie between the axles"),
    ],
)
def test_what_is_impossible_is_refused(tmp_path, kind, settings, message):
    with pytest.raises(BadInput, match=message):
        check(tmp_path, kind, settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("mass=200", "too weak to climb 18 degrees"),
        ("mass=130", "too weak to skid round"),
        ("wheel_motor.friction=0.1", "the rover coasts for"),
        ("can.bitrate=80000", "frames may come late"),
        ("limits.slope=50", "it comes near to tipping at 41 degrees"),
        ('limits.slope=50 can.boards=["imu"]', "the tilt guard stops the rover at 41 degrees"),
        ("limits.fast_speed=5", "the rover coasts for"),
        ("limits.slope=0.3", "0.3 radians is 17"),
        ("limits.spin_rate=0.5", "0.5 radians is 29"),
        ("limits.step=0.2", "the belly, 0.13 m up"),
        ("limits.spin_rate=180", "Lower it to 84"),
        ("chassis.front_axle=0.5 chassis.rear_axle=0 body.centre=[0.25,0,0.2]", "x = 0.25"),
        ("chassis.track=0.3", "so long for its width"),
        ("mobility.effective_track=0.5", "less than the track"),
    ],
)
def test_what_is_doubtful_is_a_warning(tmp_path, settings, message):
    assert message in " ".join(check(tmp_path, SKID, settings).warnings)


def test_a_warning_has_its_line_and_is_given_for_a_mission_too(tmp_path):
    texts = starter(*SKID)
    texts["rover"] = texts["rover"].replace("slope = 18", "slope = 50")
    line = texts["rover"].partition("slope = 50")[0].count("\n") + 1
    paths = files.write(tmp_path, texts)
    [of_rover], [of_mission] = (check_file(paths[k], ())[1].warnings for k in ("rover", "mission"))
    assert of_rover.startswith(f"{paths['rover']}:{line}: limits.slope: ")
    assert of_mission.startswith("r1: limits.slope: ")


def test_a_real_rover_is_warned_of_until_something_sends_it_fixes(tmp_path):
    mission, real = files.write(tmp_path, starter(*SKID))["mission"], [REAL]
    _, (_, lines, [warning]) = check_file(mission, real)
    assert "real, on socketcan can0" in lines[1]
    assert "nothing sends the real rover any" in warning
    _, (_, lines, warnings) = check_file(mission, [*real, 'rover.r1.feed.topics=["fix"]'])
    assert (lines[1].endswith("fed fix"), warnings) == (True, [])


def test_a_real_rover_is_not_started_on_an_overloaded_bus(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "launch", lambda *_, **__: pytest.fail("it was started"))
    mission = files.write(tmp_path, starter(*SKID))["mission"]
    with pytest.raises(BadInput, match=r"the rover r1: can\.bitrate: the bus is overloaded"):
        run(str(mission), settings=[REAL, "rover.r1.can.bitrate=50000"])


def test_a_campaign_is_told_from_a_mission(tmp_path):
    kind, findings = check_file(files.write(tmp_path, starter(*SKID))["campaign"], ())
    assert (kind, findings.facts) == ("campaign", {"cases": 3})


def test_the_figures_are_those_of_the_geometry(tmp_path):
    car, skid = check(tmp_path / "car", CAR, "").facts, check(tmp_path / "skid", SKID, "").facts
    assert car["tightest_turning_radius"] == pytest.approx(0.28 + 0.62 / math.tan(math.radians(35)))
    assert skid["effective_track"] == pytest.approx(0.6 + 0.5**2 / 0.6)
    height = 0.75 * 0.22 + 0.25 * 0.13  # of the body's centre and the hubs
    tipping = [math.degrees(math.atan(arm / height)) for arm in (0.3, 0.25, 0.25)]
    assert list(skid["tipping_limits_deg"].values()) == pytest.approx(tipping, abs=0.01)


@pytest.mark.parametrize("name", bundled("rovers"))
def test_the_bundled_rovers_have_nothing_doubtful(name):
    assert check_file(bundled("rovers")[name], ())[1].warnings == []
