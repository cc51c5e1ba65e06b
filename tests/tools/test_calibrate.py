import json
from contextlib import closing

import msgspec
import pytest
from typer.testing import CliRunner

from grouser.common.errors import BadInput
from grouser.hardware.sim.marsokhod import machinery
from grouser.hardware.sim.marsokhod.specimen import specimen
from grouser.hardware.spec.calibration import load_calibration
from grouser.supervisor.mission.loading import load_mission
from grouser.tools.calibration import bench, procedures
from grouser.tools.calibration.session import CalibrationError, Session
from grouser.tools.cli.main import app
from grouser.tools.cli.output import NotDone
from tests.support.articulated import MARSOKHOD
from tests.support.files import ROOT, write_mission

SAMPLE = ROOT / "tests" / "formats" / "calibration" / "1.toml"


def calibrate(*arguments, typed=""):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments)], typed)


def rover_in(folder, entry):
    return load_mission(write_mission(folder, [], rover=entry, model="marsokhod")).rovers[0].rover


def test_it_recovers_a_random_machine_and_the_rover_uses_the_file(tmp_path):
    out, actual = tmp_path / "mine.toml", specimen(41)
    result = calibrate("marsokhod", "--set", "specimen=41", "--out", out, "--json", typed="y\n")
    assert json.loads(result.stdout)["plot"] == str(tmp_path / "mine.png")
    assert (tmp_path / "mine.png").read_bytes().startswith(b"\x89PNG")
    fit = rover_in(tmp_path, 'calibration = "mine.toml"').calibration
    assert fit.scale == pytest.approx(actual.scales, rel=0.01)
    assert fit.backlash == pytest.approx(actual.backlash, abs=0.01)
    assert sum(fit.accelerometer, ()) == pytest.approx(sum(actual.accelerometer, ()), abs=1)
    assert fit.sag_per_duty == pytest.approx(1.2 * actual.battery_resistance, rel=0.1)
    assert MARSOKHOD.calibration.scale != pytest.approx(actual.scales, rel=0.01)


@pytest.mark.parametrize("typed", ["", "n\n", "\n"])
def test_nothing_moves_without_a_yes(tmp_path, monkeypatch, typed):
    monkeypatch.delattr(bench, "SimulatedBench")
    result = calibrate("marsokhod", "--out", tmp_path / "c.toml", typed=typed)
    assert isinstance(result.exception, NotDone)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["ardito"], "nothing to calibrate"),
        (["marsokhod", "--out", SAMPLE], "already exists"),
        (["marsokhod", "--out", "no/such/folder.toml"], "folder is missing"),
        (["marsokhod", "--jog", "rear,90"], "up to 30 degrees"),
        (["marsokhod", "--jog", "left,5"], "front or rear"),
        (["marsokhod", "--yes", "--set", "can.interface=virtual"], "needs someone beside it"),
    ],
)
def test_bad_input(arguments, said):
    error = calibrate(*arguments).exception
    assert isinstance(error, BadInput)
    assert said in str(error)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (None, "turns freely; tighten the straps"),
        (("joint.rear.board", "silent"), "no answer from joint.rear.board"),
        (("joint.front.motor_encoder", "dead"), "joint.front gave no pulses"),
        (("joint.rear.motor_encoder", "loose"), "joint.rear does not come to a firm stop"),
    ],
)
def test_trouble_stops_the_motors(fault, said):
    rig = bench.SimulatedBench(MARSOKHOD)
    if fault:
        rig.boards.broken.set(*fault, active=True)
    else:
        rig.arrange = lambda setup: None
    with pytest.raises(CalibrationError, match=said), closing(Session(rig, (0, 1))) as session:  # noqa: PT012
        session.open()
        procedures.calibrate(session)
    assert not rig.boards.machinery.rows[:, machinery.DUTY].any()


def test_a_pose_that_was_not_made_is_noticed():
    rig = bench.SimulatedBench(MARSOKHOD)
    arrange, session = rig.arrange, Session(rig, (0, 1))
    rig.arrange = lambda setup: arrange(setup._replace(up=(2, 1)) if setup.up == (0, -1) else setup)
    session.open()
    with pytest.raises(CalibrationError, match="x axis was not pointing straight down"):
        procedures._turn_over(session)


def test_a_jog_opens_one_joint():
    rig = bench.SimulatedBench(MARSOKHOD)
    session, before = Session(rig, (0, 1)), rig.boards.machinery.bends
    session.open()
    procedures.jog(session, 0, 0.2)
    front, rear = rig.boards.machinery.bends
    assert 0.2 - specimen(0).backlash[0] <= front - before[0] < 0.23
    assert rear == pytest.approx(before[1], abs=0.001)


def test_the_first_format_still_loads():
    assert load_calibration(SAMPLE).backlash == (0.0532, 0.189)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"version": 2}, "c.toml:2: version"),
        ({"speed": (0.0, 2.0, 1.0, 3.0)}, "c.toml:5: speed: the curve does not rise"),
        ({"response": (0.5,)}, "do not add up to 1"),
        ({"backlash": (0.05, -1.0)}, r"backlash\[1\]"),
    ],
)
def test_a_bad_file_is_refused_by_line(tmp_path, change, said):
    spoilt = msgspec.structs.replace(MARSOKHOD.calibration, **change)
    (tmp_path / "c.toml").write_text(spoilt.as_toml())
    with pytest.raises(BadInput, match=said):
        rover_in(tmp_path, 'calibration = "c.toml"')


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ('calibration = "lost.toml"', "there is no file"),
        ('can.protocol = "odrive"', "need each other"),
        ("can.control_bits = [2, 2]", "on one bit"),
    ],
)
def test_a_rover_that_does_not_fit_the_protocol(tmp_path, entry, said):
    with pytest.raises(BadInput, match=said):
        rover_in(tmp_path, entry)
