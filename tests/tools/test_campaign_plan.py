import shlex
import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.hardware.maps import load_map
from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.trial import Packer
from tests.support.campaigns import case, write_campaign
from tests.support.files import write_slope


def keys(path):
    packer = Packer()
    cases = load_campaign(path).cases
    return [[packer.pack(mission, c.rover).key for mission in c.runs()] for c in cases]


def test_it_crosses_wheels_modes_times_and_seeds(tmp_path):
    entry = case('wheel.front_*.hall, mode = "d*"')
    path = write_campaign(tmp_path, entry, top="times = [6, 7.5]\nseeds = [1, 2, 3]")
    cases = load_campaign(path).cases
    assert len({c.id for c in cases}) == 2 * 2 * 2 * 3
    assert cases[1].id == "wheel.front_left.hall=dead:mission:t7.5:s1"
    fault_free, *others = zip(*keys(path), strict=True)
    assert [len(set(column)) for column in (fault_free, *others)] == [3, 24, 24]


@pytest.mark.parametrize(("rest", "count"), [("", 6 * 12 - 6), ("same_place = true", 6)])
def test_double_faults_never_strike_one_part_twice(tmp_path, rest, count):
    entry = case("wheel.*.motor", "wheel.*.*o[rx]", rest=rest)  # a motor or a gearbox
    cases = load_campaign(write_campaign(tmp_path, entry)).cases
    assert len(cases) == count
    assert [fault.at for fault in cases[0].faults] == [6.4, 7.4]


def test_the_three_runs(tmp_path):
    runs = load_campaign(write_campaign(tmp_path, case("imu"))).cases[0].runs()
    found = [(len(m.faults), m.rovers[0].rover.diagnostics.mitigate) for m in runs]
    assert found == [(0, True), (1, False), (1, True)]


@pytest.mark.parametrize(
    ("top", "entry", "words"),
    [
        ("", case("wheel.front_left.hal"), 'Did you mean "wheel.front_left.hall"'),
        ("", case("steering.middle_*"), "campaign.toml:4: case[0].faults[0].component"),
        ("", case('imu, mode = "ded"'), 'Did you mean "dead"'),
        ("", case("imu, size = 1"), "not every mode here has a size"),
        ("", case("imu", "imu"), "they make no case"),
        ("", case("imu") * 2, "comes twice"),
        ("", case(), "the list is empty"),
        ("", case("imu", rest='missions = ["nowhere.toml"]'), "there is no file"),
        ("", case("imu", rest="reference = { detection = [1, 2] }"), "one for each"),
        ("seeds = []", case("imu"), "campaign.toml:2: seeds: the list is empty"),
        ("time = [1]", case("imu"), 'Did you mean "times"'),
        ('set = ["world.soyl=ding"]', case("imu"), "campaign.toml:2: set[0]: in "),
        ('set = ["world.gravity=3", "world.gravity=300"]', case("imu"), ":2: set[1]: in "),
        ('set = ["world.gravity=3", "world"]', case("imu"), ":2: set[1]: in "),
        ("", case("imu", rest='missions = ["a/m.toml", "b/m.toml"]'), "the same file name"),
        ('rover = "r2"', case("imu"), 'has no rover "r2"'),
        ("version = 2", case("imu"), "version"),
        ('set = ["rover.r1.waypoints=[]"]', case("imu"), "r1 has no waypoints"),
        ('set = ["rover.r1.can.interface=socketcan"]', case("imu"), "needs the simulator"),
    ],
)
def test_mistakes(tmp_path, top, entry, words):
    with pytest.raises(BadInput) as refusal:
        load_campaign(write_campaign(tmp_path, entry, top=top))
    assert words in str(refusal.value)


def test_a_run_is_named_after_what_its_files_hold_and_not_where_they_are(tmp_path):
    def made_in(name, slope=3, mass="50.0"):
        (folder := tmp_path / name).mkdir()
        write_slope(folder / "hill.tif", slope)
        rover = bundled("rovers")["ardito"].read_text().replace("mass = 50.0", f"mass = {mass}")
        (folder / "mine.toml").write_text(rover)
        world = '[world]\nterrain = "hill.tif"'
        return set(keys(write_campaign(folder, case("imu"), rest=world, model="mine.toml"))[0])

    first = made_in("a")
    assert first == made_in("b")
    assert first.isdisjoint(made_in("c", slope=4) | made_in("d", mass="51.0"))


@pytest.mark.parametrize("given", ["lab.yaml", "floor.pgm"])
def test_a_ros_map_is_carried_with_its_other_half(tmp_path, given):
    (home := tmp_path / "home").mkdir()
    (home / "floor.pgm").write_bytes(b"P5 4 3 255 " + bytes([254] * 12))
    (home / "lab.yaml").write_text(
        f"image: {home}/floor.pgm\nresolution: 0.5\norigin: [7, 8, 0]\n"
        "free_thresh: 0.2\noccupied_thresh: 0.6"
    )
    mission = load_campaign(write_campaign(tmp_path, case("imu"))).cases[0].mission
    mission = replace(mission, world=replace(mission.world, terrain=str(home / given)))
    trial = (packer := Packer()).pack(mission, "r1")
    west = load_map(home / given).west
    shutil.rmtree(home)
    there = trial.unpack([packer.contents[name] for name in trial.files], tmp_path)
    assert load_map(Path(there.world.terrain)).west == west >= 7


def test_the_repeat_command_is_quoted(tmp_path):
    name = "it's $(x) `y`; z"
    campaign = load_campaign(write_campaign(tmp_path, case("imu", rest=f'name = "{name}"')))
    words = shlex.split(campaign.repeat(campaign.cases[0]))
    assert words[2:] == [str(tmp_path / "campaign.toml"), "--case", f"{name}:mission:t6.4:s0"]
    with pytest.raises(BadInput, match="--list"):
        campaign.only("other")


def test_the_bundled_campaigns():
    campaigns = {name: load_campaign(path) for name, path in bundled("campaigns").items()}
    cases = campaigns["sini2022"].cases
    assert len(cases) == 28
    assert sum(c.faults[0].component.startswith("steering") for c in cases) == 6
    failed = [c.name for c in cases if c.reference.verdict == "failed"]
    assert failed == ["TC", "H-TM+E-TRG", "E-TM+TC", "E-TRG+TC", "TC+TRG"]
