"""Describes what programs and stored files depend on, and finds what a later version has broken.

For a release: `python -m tests.support.interfaces > tests/formats/release-X/interfaces.json`.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys

import msgspec
import typer
from msgspec import inspect as info

from tests.support.files import ROOT

MESSAGES = "grouser.bus.messages"
APP = "grouser.tools.cli.main:app"
STORED = {
    "mission.toml": "grouser.supervisor.mission.loading:_MissionFile",
    "mission": "grouser.supervisor.mission.loading:Mission",
    "run.json": "grouser.supervisor.runs.folder:RunInfo",
    "report.json": "grouser.supervisor.runs.outcome:Outcome",
    "campaign.toml": "grouser.tools.campaign.plan:CampaignFile",
    "results.json": "grouser.tools.campaign.results:Results",
    "observation": "grouser.tools.campaign.observation:Observation",
    "soil.toml": "grouser.hardware.soil:Soil",
}
"""`mission` is the one in `run.json` and in a recording. It holds each rover's file."""
REQUIRED = "required"


def load(path):
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


def public_names():
    """Those in the table under "Interfaces that stay", and every message type."""
    page = next((ROOT / "docs").rglob("architecture.md")).read_text()
    rows = re.findall(r"^\| `(grouser\.[\w.]+)` \| (.*) \|$", page, re.MULTILINE)
    names = [f"{module}:{name}" for module, row in rows for name in re.findall(r"`(\w+)`", row)]
    for name, kind in vars(importlib.import_module(MESSAGES)).items():
        if isinstance(kind, type) and kind.__module__.startswith(MESSAGES):
            names += [f"{MESSAGES}:{name}"] * issubclass(kind, msgspec.Struct)
    return sorted(set(names))


def _plain(value):
    simple = isinstance(value, bool | int | float | str | tuple | None)
    return repr(value) if simple else "..."


def _signature(function):
    """Such as `["path", "seed=None", "*lockstep=False"]`, where `*` marks keyword-only."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            default = "" if each.default is each.empty else f"={_plain(each.default)}"
            words.append("*" * (each.kind == each.KEYWORD_ONLY) + each.name + default)
    return words


def _python(names):
    """Each name's signature, and those of a class's members. One that is not called has None."""
    found = {}
    for path in names:
        thing = load(path)
        called = inspect.isfunction(thing) or isinstance(thing, type)
        found[path] = _signature(thing) if called else None
        ours = [k for k in getattr(thing, "__mro__", ()) if k.__module__.startswith("grouser.")]
        members = {name for kind in ours for name in vars(kind)}
        if dataclasses.is_dataclass(thing):
            members |= {field.name for field in dataclasses.fields(thing)}
        for name in sorted(members):
            if not name.startswith("_") or name in ("__enter__", "__iter__"):
                member = getattr(thing, name, None)
                found[f"{path}.{name}"] = _signature(member) if inspect.isroutine(member) else None
    return found


def _commands():
    """Each command's arguments in order, as signatures; and each flag's default."""
    found, app = {}, typer.main.get_command(load(APP))
    for name, command in {"": app, **app.commands}.items():
        line = f"grouser {name}".strip()
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        found[line] = [f"argument{k}" + "=..." * (not a.required) for k, a in enumerate(arguments)]
        for each in command.params:
            if each not in arguments:
                takes = "flag" if each.is_flag else "values" if each.multiple else "value"
                default = REQUIRED if each.required else _plain(each.default)
                choices = each.metavar.split("|") if "|" in (each.metavar or "") else ()
                for flag in (*each.opts, *each.secondary_opts):
                    found[f"{line} {flag}"] = {"default": default, "takes": [takes, *choices]}
    return found


def _members(kind):
    """A type, or those of a union; and those of their items."""
    inner = [getattr(kind, name, None) for name in ("item_type", "value_type", "type")]
    inner += [*getattr(kind, "types", ()), *getattr(kind, "item_types", ())]
    if not isinstance(kind, info.UnionType | info.Metadata):
        yield kind
    for each in filter(None, inner):
        yield from _members(each)


def _keys(kind, prefix):
    """Each key at any depth, with its default and the types and words that it takes."""
    found = {}
    for table in _members(kind):
        tag = f"[{table.tag}]" if getattr(table, "tag", None) else ""
        for field in table.fields if isinstance(table, info.StructType) else ():
            takes = set()
            for member in _members(field.type):
                words = map(repr, getattr(member, "values", ()))
                takes |= {*words} or {type(member).__name__.removesuffix("Type").lower()}
            key = f"{prefix}{tag} {field.encode_name}"
            default = REQUIRED if field.required else _plain(field.default)
            found[key] = {"default": default, "takes": sorted(takes)}
            found |= _keys(field.type, key)
    return found


def describe(names=None):
    from grouser.actors import catalog
    from grouser.bus.topics import TOPICS

    topics, stored = {}, {}
    for topic in TOPICS:
        name = f"<{topic.scope}>/{topic.name}"
        topics |= {name: topic.type.__name__, **_keys(info.type_info(topic.type), name)}
    for name, path in STORED.items():
        stored |= {name: None, **_keys(info.type_info(load(path)), name)}
    return {
        "python": _python(names or public_names()),
        "commands": _commands(),
        "topics": topics,
        "stored": stored,
        "actors": dict.fromkeys(catalog.names()),
    }


def _still_takes(old, new):
    """Whether every call that suited the old signature means the same to the new."""

    def suits(was, now):
        return now.lstrip("*") == was.lstrip("*") or now.lstrip("*").startswith(f"{was}=")

    positional = [word for word in old if not word.startswith("*")]
    ahead, rest = new[: len(positional)], new[len(positional) :]
    return (
        len(ahead) == len(positional)
        and all(suits(a, b) and b[0] != "*" for a, b in zip(positional, ahead, strict=True))
        and all(any(suits(word[1:], each) for each in rest) for word in old[len(positional) :])
        and all("=" in each or each in old for each in rest)
    )


def _still_holds(old, new):
    if isinstance(old, list):
        return isinstance(new, list) and _still_takes(old, new)
    if isinstance(old, dict):
        return old["default"] in (REQUIRED, new["default"]) and {*old["takes"]} <= {*new["takes"]}
    return old == new


def broken(released, present):
    """What has gone or changed, and what a released table or command now insists on."""
    found = []
    for section, old in released.items():
        new = present[section]
        found += [f"{key} is gone" for key in old if key not in new]
        found += [f"{k} has changed" for k in old if k in new and not _still_holds(old[k], new[k])]
        for key in new.keys() - old.keys():
            needed = isinstance(new[key], dict) and new[key]["default"] == REQUIRED
            found += [f"{key} is now required"] * (needed and key.rpartition(" ")[0] in old)
    return found


if __name__ == "__main__":
    sections = (
        f"{json.dumps(name)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for name, entries in describe(sys.argv[1:]).items()
    )
    print("{" + ",\n".join(sections) + "}")
