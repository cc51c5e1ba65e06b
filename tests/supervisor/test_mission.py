import math

import numpy as np
import pytest

from grouser.actors import catalog
from grouser.actors.planner.actor import Planner
from grouser.bus.messages import Truth
from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.supervisor.mission.loading import load_mission
from tests.support.files import write_geotiff

MISSION = """\
[world]
terrain = "generated"
size = 20

[[world.rock]]
at = [4.0, 0.0]
size = [0.3, 1.2, 0.14]
seen = "never"

[[rover]]
name = "r1"
model = "ardito"
start = [0, 0, 0]
waypoints = [[8, 0, 0], [8, 6, 90]]

[[rover]]
name = "r2"
model = "ardito"
start = [0, 3, 0]

[[fault]]
at = 12.0
rover = "r1"
component = "can"
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "m.toml"
    path.write_text(MISSION)
    return path


def error_of(path, *settings):
    with pytest.raises(BadInput) as caught:
        load_mission(path, settings)
    return str(caught.value).replace(f"{path.parent}/", "")


def test_defaults_are_filled_in_and_degrees_become_radians(path):
    mission = load_mission(path)
    assert mission.rovers[0].waypoints[1] == (8, 6, math.pi / 2)
    assert (mission.world.gravity, mission.faults[0].mode, mission.seed) == (9.81, "silence", 0)
    path.write_text('[[rover]]\nname = "a"\nmodel = "ardito"')
    least = load_mission(path)
    assert (least.world.terrain, least.duration, least.rovers[0].start) == (
        "flat",
        None,
        (0, 0, 0, 0),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "waypoints",
            "waypionts",
            'm.toml:14: rover[0].waypionts: unknown key. Did you mean "waypoints"?',
        ),
        ("[world]", "[wolrd]", 'm.toml:1: wolrd: unknown key. Did you mean "world"?'),
        (
            '"never"',
            '"nevr"',
            'm.toml:8: world.rock[0].seen: "nevr" is not known. Did you mean "never"?',
        ),
        (
            "[0, 3, 0]",
            "[0, 3]",
            "m.toml:19: rover[1].start: [0, 3] does not fit here. Give a list of 3 numbers.",
        ),
        (
            "[0, 3, 0]",
            "[0, nan, 0]",
            "m.toml:19: rover[1].start[1]: nan does not fit here. Give a number.",
        ),
        (
            "[0, 3, 0]",
            "[0, 30, 0]",
            "m.toml:19: rover[1].start: 0, 30 is off the map. Keep x within -9.2 to 9.2",
        ),
        ("[0, 3, 0]", "[0, 1, 0]", "m.toml:19: rover[1].start: it would start on top of r1."),
        (
            "[8, 6, 90]",
            "[9.9, 6, 90]",
            "m.toml:14: rover[0].waypoints[1]: 9.9, 6 is too near the edge",
        ),
        (
            "start = [0, 0, 0]",
            "rescue.link_across = [[8, 1, 2]]",
            "rover[0].waypoints[0]: it is in ground that needs an escort",
        ),
        ("[4.0, 0.0]", "[40, 0]", "m.toml:6: world.rock[0].at: 40, 0 is off the map."),
        ('"generated"', '"yard.tif"', "m.toml:2: world.terrain: there is no file yard.tif."),
        ('"r2"', '"r1"', 'm.toml:17: rover[1].name: the name "r1" is taken.'),
        ('"r2"', '"../r2"', 'm.toml:17: rover[1].name: "../r2" cannot be a rover\'s name.'),
        ('name = "r2"\n', "", 'm.toml:16: rover[1]: "name" is missing. Add it, as text in quotes.'),
        ('"ardito"', '"ardto"', 'Did you mean "ardito"?'),
        ('"ardito"', '"mine.toml"', "m.toml:12: rover[0].model: there is no file mine.toml."),
        (
            '"can"',
            '"actor.fuson"',
            'm.toml:24: fault[0].component: a fault cannot be injected into "actor.fuson". '
            'Did you mean "actor.fusion"?',
        ),
        (
            '"can"',
            '"can"\nmode = "hang"',
            'm.toml:25: fault[0].mode: can has no mode "hang". Use one of: silence,',
        ),
        (
            'rover = "r1"\n',
            "",
            "m.toml:21: fault[0].rover: it does not say which rover. Use one of: r1, r2.",
        ),
        (
            "size = 20",
            "size = 20\ngravity = -1",
            "m.toml:4: world.gravity: -1 does not fit here. "
            "Give a number that is above 0 and at most 30.",
        ),
        ("size = 20", "size = ", "m.toml:3:8: not valid TOML"),
        (
            "[0, 3, 0]",
            "[0, 3, 0]\nlimits.sped = 1",
            'm.toml:20: rover[1].limits.sped: unknown key. Did you mean "speed"?',
        ),
        (
            "[0, 3, 0]",
            '[0, 3, 0]\nactors = ["drive", "mobility"]',
            'm.toml:20: rover[1].actors: mobility needs the topic "command", '
            'which nothing publishes. Add "arbiter"',
        ),
    ],
)
def test_a_mistake_is_given_with_its_place_and_its_fix(path, old, new, message):
    path.write_text(MISSION.replace(old, new, 1))
    assert message in error_of(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("track =", "trak =", 'chassis.trak: unknown key. Did you mean "track"?'),
        ("node = 3", "node = 2", "wheels[3].node: node 2 is used twice"),
        ('"middle_left"', '"centre_left"', 'wheels[2].place: "centre_left" is not a free place'),
        (
            ", steering_node = 6",
            "",
            "wheels[0]: front_left is off the middle axle, so it must steer",
        ),
        ("mass = 50.0", "mass = 5", "mass: the wheels and links alone weigh more"),
        ("travel = 65", "travel = 30", "steering_motor.travel: front_left must steer 55 degrees"),
        (
            "rear_axle = -",
            "rear_axle = ",
            "chassis.bogie_pivot: the bogie's pivot must lie between",
        ),
    ],
)
def test_a_mistake_in_a_rovers_file_is_blamed_on_that_file(path, old, new, message):
    (path.parent / "mine.toml").write_text(
        bundled("rovers")["ardito"].read_text().replace(old, new)
    )
    error = error_of(path, "rover.r1.model=mine.toml")
    assert error.startswith("mine.toml:")
    assert message in error


def test_a_start_on_unknown_ground_is_refused(path):
    heights = np.zeros((100, 100))
    heights[45:55, 45:55] = np.nan
    write_geotiff(path.parent / "holed.tif", heights)
    assert "the map has no height at 0, 0" in error_of(path, "world.terrain=holed.tif")


def test_set_reaches_the_mission_and_the_rovers_file(path):
    settings = [
        "world.gravity=3.71",
        "rover.r2.start=[-3,2,90]",
        "rover[0].limits.speed=0.3",
        "fault.0.mode=bus_off",
    ]
    mission = load_mission(path, settings)
    assert (mission.world.gravity, mission.faults[0].mode) == (3.71, "bus_off")
    assert mission.rovers[1].start[:2] == (-3, 2)
    assert [briefing.rover.limits.speed for briefing in mission.rovers] == [0.3, 0.5]


@pytest.mark.parametrize(
    "setting", ["world.gravty=1", "gravity", "rover.r3.fast=true", "world.size.x=1", "a.b.c=1"]
)
def test_a_bad_set_is_blamed_on_the_flag(path, setting):
    assert f"--set {setting}: " in error_of(path, setting)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_mission_saved_another_way_reads_the_same(path, encoding, line_end):
    clean = load_mission(path)
    path.write_bytes(MISSION.replace("\n", line_end).encode(encoding))
    assert load_mission(path) == clean


def test_the_wiring_follows_the_declarations_and_keeps_rovers_apart(path):
    slots = {slot.address: slot for slot in load_mission(path).slots()}
    assert slots["r2/fusion"].sources == ("r2/diagnostics", "r2/drive", "r2/mobility", "sim")
    assert slots["r1/drive"].sources == (
        "r1/arbiter",
        "r1/diagnostics",
        "r1/mobility",
        "supervisor",
    )
    assert set(slots["recorder"].sources) == {"sim", "supervisor", *slots} - {"recorder"}


@pytest.mark.parametrize("declaration", ["inputs", "optional_inputs"])
def test_no_actor_can_be_wired_to_the_truth(path, monkeypatch, declaration):
    monkeypatch.setattr(Planner, declaration, (Truth,))
    assert "truth" in error_of(path)


def test_supervision_is_data(path):
    mission = load_mission(
        path, ["rover.r1.supervision.fusion.max_restarts=2", "recorder.critical=true"]
    )
    policies = {slot.address: slot.policy for slot in mission.slots()}
    assert policies["r1/fusion"].max_restarts == 2
    assert policies["r2/fusion"] == catalog.policy("fusion")
    assert policies["recorder"].critical
