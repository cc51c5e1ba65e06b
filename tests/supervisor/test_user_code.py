"""What a mission may name as its own code, and what it is told when it may not."""

import json

import msgpack
import pytest

from grouser.bus import topics
from grouser.common.errors import BadInput
from grouser.supervisor.mission.loading import load_mission
from tests.support.controllers import write_rover
from tests.support.docs import blocks
from tests.support.files import write_mission

[CODE], [MISSION] = blocks("own-actor", "python"), blocks("own-actor", "toml")
IMPORTS = "import numpy\nfrom grouser.bus.messages import *\n"
SECOND = '{ name = "second", class = "odometer:Odometer" }, { name = "odometer"'


@pytest.fixture(autouse=True)
def _no_topic_outlasts_a_test():
    yield
    topics.adopt([])


def load(folder, old="", new=""):
    assert old in CODE or old in MISSION
    (folder / "odometer.py").write_text(IMPORTS + CODE.replace(old, new, 1))
    (folder / "m.toml").write_text(MISSION.replace(old, new, 1) if old else MISSION)
    return load_mission(folder / "m.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "odometer:Odometer",
            "odo.meter:Odometer",
            'm.toml:8: rover[0].actor[0].class: there is no module "odo.meter". Put odo/meter.py',
        ),
        ("odometer:Odometer", "odometer.py:Odometer", "is not a module and a name"),
        ("odometer:Odometer", "odometer", "is not a module and a name"),
        ("odometer:Odometer", "odometer:Odomter", 'Did you mean "Odometer"?'),
        ("odometer:Odometer", "odometer:Trip", "is not a kind of Actor"),
        (
            "odometer:Trip",
            "odometer:Memory",
            "topic[0].type: odometer:Memory is not a kind of Message",
        ),
        ("odometer:Trip", "odometer:Pose", 'already the type of the topic "pose"'),
        ("from msgspec", "1 / 0\nfrom msgspec", "odometer.py:3 (division by zero)"),
        ("from msgspec", "raise SystemExit(0)\nfrom msgspec", "raised SystemExit"),
        ("from msgspec", "import absent\nfrom msgspec", "odometer.py:3 (No module named 'absent')"),
        ("from msgspec", "def (\nfrom msgspec", "raised SyntaxError at"),
        ("def on_odometry", "def on_odom", "Add def on_odometry(self, odometry)."),
        ("def on_odometry", "def preload(self, it): ...\n    def on_odometry", "@classmethod"),
        ("def on_odometry", "async def on_odometry", "no method takes it"),
        ("on_odometry(self, odometry)", "on_odometry(self)", "no method takes it"),
        ("(Odometry,)", "(Odometry)", "with the comma"),
        ("(Odometry,)", "(Truth,)", "No actor may"),
        (
            "(Odometry,)",
            "(Odometry, Posture)\n    def on_posture(self, _): ...",
            'actor[0]: odometer needs the topic "posture", which nothing publishes',
        ),
        (
            "(Odometry,)",
            "(Odometry, Trip)\n    def on_trip(self, _): ...",
            "which it publishes itself",
        ),
        ("rate_hz = 5", "rate_hz = 5\n    fleet_inputs = (Pose,)", "rovers do not share"),
        ("(Trip,)", "(Trip, Pose)", 'odometer publishes "pose", and so does fusion'),
        ("(Trip,)", "(Permit,)", "and so does supervisor"),
        ("(Trip,)", "(Health,)", "No actor may"),
        ('{ name = "odometer"', SECOND, 'odometer publishes "trip", and so does second'),
        (
            'topic = [{ name = "trip", type = "odometer:Trip" }]',
            "",
            'Add a [[topic]] with a name, and type = "odometer:Trip".',
        ),
        ('name = "trip"', 'name = "pose"', 'the name "pose" is taken'),
        ('name = "odometer"', 'name = "fusion"', 'the name "fusion" is taken'),
        ('name = "odometer"', 'name = "a/b"', "cannot be a name"),
        ("service_due: bool", "service_due: numpy.ndarray", "a field holds a ndarray"),
        ("Trip(Message)", "Trip(Message, frozen=True)", "cannot be stamped"),
        ("rate_hz = 5", "", "tick would never be called"),
        ("rate_hz = 5", "rate_hz = 5\n    def on_pose(self, _): ...", "Add Pose to its inputs."),
        ("rate_hz = 5", "rate_hz = 0", "rate_hz is 0"),
        ("rate_hz = 5", 'rate_hz = 5\n    needs = ("can",)', "asks for a port"),
        ("__init__(self, context)", "__init__(self)", "Write def __init__(self, context)."),
        ("service_after = 1.5", "service_afer = 1.5", 'Did you mean "service_after"?'),
        ("service_after = 1.5", 'service_after = "soon"', "Expected `float`, got `str`"),
    ],
)
def test_a_mistake_is_one_message(tmp_path, old, new, words):
    with pytest.raises(BadInput) as error:
        load(tmp_path, old, new)
    assert words in str(error.value)
    assert "\n" not in str(error.value)


NESTED = """
from msgspec import Struct
from grouser.actors.base import Actor

class Gain(Struct):
    p: float = 1.0

class Tuning(Struct):
    gains: list[Gain | None]

class Tuned(Actor):
    settings: Tuning
"""


def test_a_misspelt_setting_is_found_at_any_depth(tmp_path):
    (tmp_path / "tuned.py").write_text(NESTED)
    actor = '{ name = "tuned", class = "tuned:Tuned", settings.gains = [{ p = 2 }, { pp = 2 }] }'
    with pytest.raises(BadInput, match=r'settings.gains\[1\].pp: unknown key. Did you mean "p"'):
        load_mission(write_mission(tmp_path, [], rover=f"actor = [{actor}]"))


def test_packages_and_their_imports_are_found_and_nothing_else_in_the_folder_is(tmp_path, capsys):
    files = {
        "team/__init__.py": "print('hello')",
        "team/parts/counting.py": "from ..maths import Odometer",
        "team/maths.py": "from odometer import Odometer",
        "yaml.py": "raise SystemExit",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    mission = load(tmp_path, "odometer:Odometer", "team.parts.counting:Odometer")
    names = {"odometer", "team", "team.maths", "team.parts", "team.parts.counting"}
    assert mission.own.modules.keys() == names
    assert capsys.readouterr() == ("", "hello\n")
    with pytest.raises(BadInput, match='"yaml" beside the mission has the name of another module'):
        load(tmp_path, "from msgspec", "import yaml\nfrom msgspec")


def test_any_field_that_msgspec_decodes_leaves_a_schema_that_foxglove_reads(tmp_path):
    fields = (
        "tuple[int, ...]\n    a: Literal[1, 2]\n    b: int | str\n    c: 'list[Trip]'\n    d: Any"
    )
    code = f"from typing import *\nclass Trip(Message):\n    metres: {fields}\n"
    [topic] = load(tmp_path, "class Trip(Message):\n    metres: float\n", code).own.topics
    properties = json.loads(topic.schema)["properties"]
    assert properties.keys() == {"t", "seq", "metres", "service_due"}
    assert properties["metres"] == {"type": "array", "items": {"type": "integer"}}


FLEET = """
from grouser.actors.base import Actor
from grouser.bus.messages import Message, PoseFix

class Word(Message):
    text: str

class Caller(Actor):
    fleet_inputs, outputs, rate_hz = (Word,), (Word, PoseFix), 5

    def on_peer_word(self, rover, word):
        self.log.info("heard", text=word.text)

    def tick(self, now):
        self.publish(Word(self.settings["say"]))
        self.publish(PoseFix(123.0, now))
"""


def test_rovers_share_an_own_topic_and_an_own_sensor_replaces_the_simulated_one(tmp_path, rig):
    def caller(word):
        actor = f'{{ name = "caller", class = "calls:Caller", settings.say = "{word}" }}'
        return f'actors = ["drive", "mobility", "caller", "arbiter"]\nactor = [{actor}]\n'

    (tmp_path / "calls.py").write_text(FLEET)
    rest = f'[[rover]]\nname = "r2"\nmodel = "ardito"\nstart = [0, 4, 0]\n{caller("pong")}'
    rest += '[[topic]]\nname = "word"\ntype = "calls:Word"\nshared = true'
    run, fixes = rig([], rover=caller("ping"), rest=rest), []
    run.listeners.append(lambda t, p: t == b"r1/fix" and fixes.append(msgpack.unpackb(p)["x"]))
    run.wait(1.5)
    heard = {(entry["actor"], entry["text"]) for entry in run.events("heard")}
    assert heard == {("r1/caller", "pong"), ("r2/caller", "ping")}
    assert set(fixes) == {123.0}
    assert list(run.supervisor.slots)[3] == "r1/caller"
    load_mission(write_mission(tmp_path, name="plain"))
    assert topics.lookup("word") is None


def test_an_init_that_forgets_ours_is_told_so(tmp_path, rig):
    (tmp_path / "lazy.py").write_text(
        "from grouser.actors.base import Actor\n"
        "class Lazy(Actor):\n    def __init__(self, context): self.publish\n"
    )
    run = rig([], rover='actor = [{ name = "lazy", class = "lazy:Lazy" }]')
    assert run.run_until(lambda: run.supervisor.ending, 1)
    assert "super().__init__(context)" in str(run.supervisor.misuse)


UNRULY = """
import sys
from grouser.actors.base import Actor
from grouser.bus.messages import Message

class Ping(Message): ...
class Pong(Message): ...

class Quitter(Actor):
    rate_hz = 10

    @classmethod
    def preload(cls, briefing):
        cls.status = 0

    def tick(self, now):
        sys.exit(self.status)

class Server(Actor):
    inputs, outputs, rate_hz = (Pong,), (Ping,), 1

    def tick(self, now):
        self.publish(Ping())

    def on_pong(self, pong):
        self.publish(Ping())

class Returner(Actor):
    inputs, outputs = (Ping,), (Pong,)

    def on_ping(self, ping):
        self.publish(Pong())
"""


def test_in_lockstep_it_is_preloaded_and_its_exit_is_a_crash(tmp_path, rig):
    (tmp_path / "unruly.py").write_text(UNRULY)
    run = rig([], rover='actor = [{ name = "quitter", class = "unruly:Quitter" }]')
    run.wait(1)
    failures = {actor.name: actor.last_failure for actor in run.supervisor.status.actors}
    assert failures["quitter"] == "crashed with SystemExit"


def test_two_that_answer_each_other_for_ever_end_the_run(tmp_path, rig):
    (tmp_path / "rally.py").write_text(UNRULY)
    actors = (f'{{ name = "{n.lower()}", class = "rally:{n}" }}' for n in ("Server", "Returner"))
    rest = "".join(
        f'[[topic]]\nname = "{n.lower()}"\ntype = "rally:{n}"\n' for n in ("Ping", "Pong")
    )
    run = rig([], rover=f"actor = [{', '.join(actors)}]", rest=rest)
    assert run.run_until(lambda: run.supervisor.ending, 3)
    assert "without end" in str(run.supervisor.misuse)


@pytest.mark.parametrize(
    ("name", "declarations"),
    [
        ("sensor", "pass"),
        ("tilt", "inputs = (Imu,)\n    def on_imu(self, imu): ..."),
        ("tactics", "outputs = (Mitigation,)"),
    ],
)
def test_what_the_first_release_took_on_a_bare_rover_is_still_taken(tmp_path, name, declarations):
    code = f"{IMPORTS}from grouser.actors.base import Actor\nclass Mine(Actor):\n    {declarations}"
    (tmp_path / f"my_{name}.py").write_text(code)
    own = f'actor = [{{ name = "{name}", class = "my_{name}:Mine" }}]'
    entry = f'actors = ["drive", "mobility", "arbiter"]\n{own}'
    path = write_mission(tmp_path, [], model=write_rover(tmp_path, "vesc").name, rover=entry)
    last = load_mission(path).slots()[-1]
    assert (last.name, last.kind.__name__, last.outputs) == (name, "Mine", last.kind.outputs)
