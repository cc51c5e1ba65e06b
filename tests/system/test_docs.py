"""The docs' examples run, and their tables agree with the code."""

import dataclasses
import importlib
import re
import shlex
import subprocess
import sys
import tomllib
from fnmatch import fnmatchcase

import msgspec
import pytest
import typer
from msgspec import inspect

from grouser.actors import catalog
from grouser.bus import messages
from grouser.bus.topics import TOPICS
from grouser.hardware.spec.rover import Rover
from grouser.supervisor.mission import loading as mission
from grouser.tools.cli.main import app
from tests.support.commands import forked
from tests.support.docs import blocks, page
from tests.support.files import PACKAGES, ROOT, sources, write_mission
from tests.support.live import LiveRun

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def block(name, language):
    return blocks(name, language)[0]


def quoted(name):
    """All that a page sets as code."""
    return blocks(name, "toml") + re.findall(r"`([^`\n]+)`", page(name))


def outline(text):
    """Its lines, without the numbers and the padding that differ from one machine to the next."""
    return [" ".join(re.sub(r"-?\d[\d.]*", "#", line).split()) for line in text.splitlines()]


@pytest.mark.parametrize(
    "name",
    ["running", "recordings", "navigation", "fusion", "missions", "rovers", "maps", "input"]
    + [
        pytest.param(n, marks=pytest.mark.slow)
        for n in ("soil", "campaigns", "marsokhod", "rescue", "faults", "fleets")
    ],
)
def test_the_commands_run(tmp_path, name):
    """All of a page's `sh` blocks, in order. A `text` block straight after one is what it prints,
    with `...` for lines that are left out."""
    (tmp_path / "survey.csv").write_text("t,x,y\n0,-3,2\n2,-3,3\n")
    for file, text in re.findall(r" as `([\w.]+)`:\n\n```\w+\n([^`]*)```", page(name)):
        (tmp_path / file).write_text(text)
    examples = re.findall(r"```sh\n([^`]*)```(?:\n\n```text\n([^`]*)```)?", page(name))
    assert len(examples) == len(blocks(name, "sh")) > 0
    for commands, shown in examples:
        printed = []
        for line in commands.splitlines():
            result = forked(*shlex.split(line)[1:], cwd=tmp_path)
            assert result.returncode == 0, f"{line}\n{result.stderr}"
            printed += outline(result.stdout) + outline(result.stderr)
        assert [line for line in outline(shown) if line not in (*printed, "...")] == []


def test_the_example_mission_completes(tmp_path):
    (tmp_path / "m.toml").write_text(block("missions", "toml"))
    assert forked("run", "m.toml", "--lockstep", cwd=tmp_path).returncode == 0


def test_the_outside_reader_gets_a_live_pose(tmp_path):
    with LiveRun(write_mission(tmp_path, []), tmp_path / "run", topics=[]) as run:
        command = [sys.executable, "-P", "-c", block("bus", "python"), run.folder]
        assert subprocess.check_output(command, text=True, timeout=60).startswith("r1/pose {'x':")


def test_every_topic_is_listed_with_its_rate():
    listed = re.findall(
        r"^\| `<(\w+)>/([\w-]+)` \|[^|]+\| ?(\d*) \| (\w+) ", page("bus"), re.MULTILINE
    )
    assert listed == [(t.scope, t.name, f"{t.rate_hz or ''}", t.keep) for t in TOPICS]


def test_every_command_and_actor_and_policy_is_listed():
    commands = {command.callback.__name__ for command in app.registered_commands}
    assert set(re.findall(r"^\| `grouser (\w+)", page("running"), re.MULTILINE)) == commands
    assert all(f"| `{name}` |" in page("architecture") for name in catalog.names())
    assert all(f"`{field.name}`" in page("safety") for field in dataclasses.fields(catalog.Policy))


def fields_of(kind, prefix=""):
    """Each key below a kind of table, with its field. A table comes before its own keys."""
    inner = getattr(kind, "item_type", None) or getattr(kind, "value_type", kind)
    for table in getattr(inner, "types", [inner]):
        for field in table.fields if isinstance(table, inspect.StructType) else ():
            yield prefix + field.encode_name, field
            yield from fields_of(field.type, f"{prefix}{field.encode_name}.")


def rows_of(name, header):
    """The keys and the second cell of each row, in a page's tables that have this header."""
    for table in re.findall(rf"^\| {header} \|.*\n.*\n((?:\|.*\n)+)", page(name), re.MULTILINE):
        for row in table.splitlines():
            _, first, second, *_ = row.split("|")
            yield re.findall(r"`([^`]+)`", first), second.strip()


def check_keys(name, fields):
    """The page's tables have each key and no other, with any default that is a plain value."""
    listed = set()
    for keys, cell in rows_of(name, "Key"):
        try:
            defaults = tomllib.loads(f"all = [{cell.replace('`', '')}]")["all"]
        except tomllib.TOMLDecodeError:  # it is in words
            defaults = []
        for index, pattern in enumerate(keys):
            matched = [(key, field) for key, field in fields if fnmatchcase(key, pattern)]
            if "*" in pattern:  # a key with a row of its own is an exception to it
                matched = [(key, field) for key, field in matched if f"`{key}`" not in page(name)]
            assert matched, f"there is no {pattern}"
            listed |= {key for key, _ in matched}
            for key, field in matched if defaults else ():
                stated = defaults[index if len(defaults) > 1 else 0]
                assert msgspec.json.decode(msgspec.json.encode(field.default)) == stated, key
    tables = {key.rpartition(".")[0] for key, _ in fields}
    assert [key for key, _ in fields if key not in listed | tables] == []


def test_every_key_of_a_mission_is_listed():
    fields = list(fields_of(inspect.type_info(mission._MissionFile)))
    laid_over = {f"rover.{name}" for name in Rover.__struct_fields__} & dict(fields).keys()
    assert all(f"`{key.removeprefix('rover.')}`" in page("missions") for key in laid_over)
    own = [each for each in fields if each[0] not in laid_over and "recorder." not in each[0]]
    check_keys("missions", own)


def test_every_key_of_a_rover_is_listed():
    fields = list(fields_of(inspect.type_info(Rover)))
    made_by_programs = ("calibration.", "can.layout")
    fields = [(key, field) for key, field in fields if not key.startswith(made_by_programs)]
    elsewhere = set()
    for tables, link in rows_of("rovers", "Table"):
        words = set(re.findall(r"\w+", " ".join(quoted(re.search(r"([\w-]+)\.md", link)[1]))))
        for table in tables:
            keys = {key for key, _ in fields if key.startswith(f"{table}.")}
            assert keys
            assert [key for key in keys if key.rpartition(".")[2] not in words] == []
            elsewhere.add(table)
    below = tuple(f"{table}." for table in elsewhere)
    fields = [(key, field) for key, field in fields if not f"{key}.".startswith(below)]
    check_keys("rovers", fields)
    kinds = dict(fields)["chassis"].type.types
    assert {keys[0] for keys, _ in rows_of("rovers", "`chassis.kind`")} == {k.tag for k in kinds}


def test_every_flag_in_the_docs_exists():
    commands = typer.main.get_command(app).commands
    for path in PAGES:
        text = path.read_text().replace("\\\n", "")
        for name, rest in re.findall(r"\bgrouser ([a-z]+) ([^`\n#|]*)", text):
            flags = set(re.findall(r"(?<!\S)--[a-z-]+", rest))
            if name in commands:
                known = {flag for each in commands[name].params for flag in each.opts}
                assert flags <= known | {"--help"}, f"{path.name}: grouser {name} {rest}"


def test_the_public_names_are_those_that_the_code_marks():
    rows = re.findall(r"^\| `(grouser\.[\w.]+)` \| (.*) \|$", page("architecture"), re.MULTILINE)
    listed = {module: set(re.findall(r"`(\w+)`", names)) for module, names in rows}
    assert listed.pop("grouser.bus.messages") <= set(dir(messages))
    marked = [
        ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for path in sources()
        if "\n__all__ = " in path.read_text()
    ]
    modules = [importlib.import_module(name.removesuffix(".__init__")) for name in marked]
    assert {module.__name__: set(module.__all__) for module in modules} == listed


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_source_paths_exist(path):
    """They are written from the top of the repository. `<name>` and `*` stand for any name."""
    tops = "|".join((*PACKAGES, "grouser", "tests", "benchmarks", "docs", r"\.ci"))
    named = re.findall(rf"(?<![\w./-])(?:{tops})/[\w./*<>-]*", path.read_text())
    patterns = {re.sub(r"<\w+>", "*", each).rstrip("./") for each in named}
    assert [pattern for pattern in sorted(patterns) if not any(ROOT.glob(pattern))] == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\|.*\]\((docs/[^)]+)\)", (ROOT / "README.md").read_text(), re.MULTILINE)
    assert sorted(ROOT / each for each in listed) == sorted((ROOT / "docs").rglob("*.md"))
