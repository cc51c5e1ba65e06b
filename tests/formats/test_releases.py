"""What a program used in a release still works. Never edit a release's folder: add another."""

import json
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from grouser.actors import catalog
from grouser.bus.messages import Message
from grouser.bus.topics import TOPICS
from grouser.supervisor.mission.user_code.vetting import NAME
from tests.support.commands import forked
from tests.support.console import serving
from tests.support.files import ROOT
from tests.support.interfaces import broken, load

RELEASES = sorted(Path(__file__).parent.glob("release-*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def released_names(release):
    keys = json.loads((release / "interfaces.json").read_text())["python"]
    return [key for key in keys if "." not in key.partition(":")[2]]


@each_release
def test_names_signatures_commands_topics_and_keys(release):
    command = [sys.executable, "-m", "tests.support.interfaces", *released_names(release)]
    present = json.loads(subprocess.check_output(command, cwd=ROOT, timeout=300))
    assert broken(json.loads((release / "interfaces.json").read_text()), present) == []


@each_release
def test_each_module_can_be_a_programs_first_import(release):
    """An import circle shows only in a fresh process, and only from some starting points."""
    for module in sorted({name.partition(":")[0] for name in released_names(release)}):
        assert subprocess.call([sys.executable, "-P", "-c", f"import {module}"]) == 0, module


@each_release
def test_a_message_gains_only_keywords_so_that_a_users_subclass_keeps_its_order(release):
    released = json.loads((release / "interfaces.json").read_text())["python"]
    for path in released_names(release):
        if isinstance(kind := load(path), type) and issubclass(kind, Message):
            positional = [word.partition("=")[0] for word in released[path] if word[0] != "*"]
            assert list(kind.__match_args__) == positional, path


@each_release
def test_no_new_topic_or_actor_takes_a_name_that_a_user_may_have_chosen(release):
    released = json.loads((release / "interfaces.json").read_text())
    old = {key.partition("/")[2] for key in released["topics"]} | {*released["actors"]}
    new = {*(topic.name for topic in TOPICS), *catalog.names()} - old
    assert list(filter(NAME.fullmatch, new)) == []


KEY = {"default": "0.0", "takes": ["float"]}


@pytest.mark.parametrize(
    ("old", "new", "breaks"),
    [
        (["a", "b=1", "*c=2"], ["a=0", "b=1", "d=3", "*e=4", "*c=2"], False),
        (["a", "*c=2"], ["a", "c=2"], False),
        (["a", "b=1"], ["a", "d=3", "b=1"], True),
        (["a", "b=1"], ["a", "*b=1"], True),
        (["a", "b=1"], ["a", "b=2"], True),
        (["a"], ["x"], True),
        (["a"], ["a", "*b"], True),
        (["*c=2"], [], True),
        (KEY, KEY | {"takes": ["float", "none"]}, False),
        (KEY, KEY | {"takes": ["str"]}, True),
        (KEY, KEY | {"default": "required"}, True),
        ("Pose", "Place", True),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(old, new, breaks):
    assert broken({"": {"it": old}}, {"": {"it": new}}) == ["it has changed"] * breaks


def test_the_comparison_finds_what_is_gone_or_newly_required():
    new = {"it": None, "it optional": KEY, "it needed": KEY | {"default": "required"}}
    found = broken({"": {"it": None, "it old": KEY}}, {"": new})
    assert found == ["it old is gone", "it needed is now required"]


@each_release
def test_the_examples_of_its_docs(release, tmp_path):
    shutil.copytree(release / "examples", tmp_path, dirs_exist_ok=True)
    for line in ("check missions.toml", "run trip.toml --lockstep --out trip"):
        assert forked(*line.split(), cwd=tmp_path).returncode == 0, line
    assert forked("replay", "trip", "--actor", "odometer", cwd=tmp_path).returncode == 0


@each_release
@pytest.mark.parametrize("actor", ["drive", "planner", "arbiter"])
def test_an_actor_replays_from_its_recording(release, actor):
    result = forked("replay", release / "run", "--actor", actor, "--json")
    comparison = json.loads(result.stdout)
    assert (result.returncode, comparison["difference"], comparison["notes"]) == (0, None, [])
    assert comparison["compared"] > 20


@each_release
def test_the_consoles_routes(release):
    with serving(release / "run") as address:
        for route in ("", "main.js", "map", "ground/5/0/0.png", "costs/r1/5/0/0.png"):
            with urllib.request.urlopen(address + route, timeout=90) as answer:
                assert (answer.status, bool(answer.read())) == (200, True), route
