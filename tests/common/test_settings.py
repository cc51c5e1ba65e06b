"""TOML files as people type, paste and save them."""

import pytest
from msgspec.structs import replace

from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.hardware.rover import load_rover
from grouser.supervisor.mission.loading import load_mission

CLEAN = """# Prüfung
[world]
gravity = 3.71

[[world.rock]]
at = [-4, 0]
size = [0.3, 1.2, 0.14]
seen = "never"

[[rover]]
name = "R1"
model = "ardito"
limits.speed = 0.4
"""


@pytest.fixture
def load(tmp_path):
    def read(content, *settings):
        path = tmp_path / "m.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return replace(load_mission(path, settings), file="")

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("Prüfung", "試験の表").encode("cp932"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" = ", "\N{NO-BREAK SPACE}= "),
        CLEAN.replace('"never"', "\u201cnever\u201d").replace("-4", "\N{MINUS SIGN}4"),
        CLEAN.replace("3.71", "3,71 # Mars").replace("= 0.4", "= 0,4"),
        CLEAN.replace("world", "World").replace("rock", "ROCK").replace("[rover]", "[ Rover ]"),
        CLEAN.replace("limits.speed", "Limits.Speed").replace("never", "Never"),
    ],
    ids=range(11),
)
def test_every_way_of_saving_a_mission_reads_the_same(load, content):
    change = "rover.R1.limits.fast_speed=0.9"
    assert load(content, change) == load(CLEAN, change)


def test_the_case_of_a_rovers_keys_and_kinds_does_not_matter(tmp_path, ardito):
    text = bundled("rovers")["ardito"].read_text()
    loud = text.replace("[chassis]", "[Chassis]").replace("kind =", "Kind =")
    (path := tmp_path / "r.toml").write_text(loud.replace("rocker_bogie", "Rocker-Bogie"))
    assert load_rover(path) == ardito


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3.71", "1,620", r"m.toml:3:\d+: not valid TOML .* like 1234.5"),
        ("3.71", "3.71\nGravity = 1", r"m.toml:3: world.Gravity: unknown key"),
        ("gravity = 3.71", r'terrain = "C:\Maps\yard.tif"', "with /, or put it in 'single"),
        ("gravity = 3.71", r'terrain = "C:\temp\new.tif"', "m.toml:3: TOML takes its backslash"),
        ("gravity = 3.71", r'terrain = "a\u0000"', "m.toml:3: world.terrain: it holds a zero"),
        ('"never"', "never", 'Put text in "quotes"'),
        ("# Prüfung", "Field day", "begin a remark with #"),
        ("# Prüfung", 'version = "1"', "with no quotes"),
    ],
)
def test_a_slip_is_named(load, old, new, message):
    with pytest.raises(BadInput, match=message):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(("name", "code_page"), [("двор", "cp1251"), ("地図表", "cp932")])
def test_a_name_in_an_unknown_code_page_is_not_guessed(load, name, code_page):
    text = CLEAN.replace("ü", "u").replace("gravity = 3.71", f'terrain = "{name}.tif"')
    with pytest.raises(BadInput, match=f'm.toml:3.*{name}.tif" in {code_page}'):
        load(text.encode(code_page))
