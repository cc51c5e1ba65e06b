"""`grouser new`."""

import json
import shlex
import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from grouser.common.errors import BadInput
from grouser.hardware.rover import load_rover
from grouser.hardware.spec.protocols import BOARDS
from grouser.tools.check.rover_warnings import rover_warnings
from grouser.tools.cli.main import app
from grouser.tools.cli.starting import CHASSIS, CONTROLLERS, RANGES
from grouser.tools.new_rover.design import LAYOUTS
from grouser.tools.new_rover.files import described
from tests.support.starters import starter, starter_rover

layouts = st.sampled_from(list(LAYOUTS))


def call(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("wheels", [4, 6])
@pytest.mark.parametrize("chassis", CHASSIS)
def test_what_it_writes_is_valid_and_as_asked(tmp_path, chassis, wheels, controller):
    flags = ("--chassis", chassis, "--wheels", wheels, "--controller", controller)
    made = json.loads(call("new", tmp_path, *flags, "--json"))
    rover = load_rover(tmp_path / "rover.toml")
    assert (len(rover.wheels), rover.can.protocol) == (wheels, controller)
    assert bool(rover.steered) == (chassis != "skid")
    assert bool(rover.linkage.links) == (chassis == "rocker-bogie")
    assert json.loads(call("check", made["files"]["rover"], "--json"))["warnings"] == []


def test_the_flags_reach_the_file_and_the_next_steps_can_be_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sizes = ("--mass", 31.5, "--track", 0.713, "--wheelbase", 0.66, "--wheel-radius", 0.1016)
    flags = ("--chassis", "Rocker_Bogie", "--speed", 0.8, "--boards", "imu, panel", *sizes)
    check, run, campaign = call("new", *flags, "--", "-Zoë's rover").splitlines()[-3:]
    rover = load_rover(tmp_path / "-Zoë's rover" / "rover.toml")
    frame = rover.chassis
    assert (rover.mass, frame.track, frame.front_axle - frame.rear_axle) == (31.5, 0.713, 0.66)
    assert (rover.tyre.radius, rover.limits.speed) == (0.1016, 0.8)
    assert rover.can.boards == ("imu", "panel")
    assert "valid rover" in call(*shlex.split(check)[1:])
    assert "valid mission" in call("check", shlex.split(run)[2])
    assert "gearbox" in call(*shlex.split(campaign)[1:], "--list")


@pytest.mark.parametrize("name", ["rover", "mission", "campaign"])
def test_it_never_overwrites_and_leaves_no_half(tmp_path, name):
    (tmp_path / f"{name}.toml").write_text("mine")
    with pytest.raises(BadInput, match=f"{name}.toml: it is already there"):
        call("new", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--chassis akerman", 'Did you mean "ackermann"'),
        ("--wheels 8", "Give 4 or 6"),
        ("--controller roboclaw", "Use one of: odrive"),
        ("--boards gps", "--boards"),
        ("--track 600", "--track: 600 is out of range. Give metres"),
        ("--mass nan", "--mass: nan is out of range"),
        ("--wheelbase 0.5 --wheel-radius 0.2", "would overlap"),
    ],
)
def test_bad_flags_are_explained_and_write_nothing(tmp_path, flags, message):
    with pytest.raises(BadInput, match=message):
        call("new", tmp_path / "mine", *flags.split())
    assert not list(tmp_path.iterdir())


@settings(max_examples=40)
@given(layouts, st.sampled_from(CONTROLLERS), st.floats(*RANGES["mass"][:2]), st.floats(0.1, 0.7))
@example(("rocker-bogie", 4), "odrive", 375.0, 0.625)
def test_a_rover_of_any_mass_gets_motors_and_limits_to_suit(layout, controller, mass, speed):
    assert list(rover_warnings(starter_rover(*layout, controller, mass=mass, speed=speed))) == []


@settings(max_examples=60)
@given(
    layouts,
    st.sets(st.sampled_from(BOARDS)),
    st.fixed_dictionaries({}, optional={k: st.floats(*span[:2]) for k, span in RANGES.items()}),
)
def test_any_sizes_give_a_rover_or_say_what_does_not_fit(layout, boards, sizes):
    texts = starter(*layout, "vesc", sorted(boards), **sizes)
    assert tomllib.loads(texts["mission"])
    try:
        described(texts)
    except BadInput as error:
        refusal = error.cause
    else:
        return
    assert "would overlap" in refusal or "would tip over" in refusal
