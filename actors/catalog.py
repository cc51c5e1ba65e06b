"""The actors that exist, and their supervision policies, from `configs/actors.toml`."""

import tomllib
from dataclasses import dataclass
from functools import cache
from pkgutil import resolve_name
from typing import Any, Final

import msgspec

from grouser import configs
from grouser.actors.base import Actor
from grouser.hardware.spec import rover

RECORDER: Final = "recorder"


@dataclass(frozen=True)
class Policy:
    """`configs/actors.toml` explains each field, and holds the defaults."""

    critical: bool
    health_deadline: float
    memory_limit_mb: float
    backoff: float
    max_backoff: float
    max_restarts: int
    restart_window: float


@cache
def _table() -> dict[str, Any]:
    return tomllib.loads((configs.FOLDER / "actors.toml").read_text(encoding="utf-8"))


def names() -> list[str]:
    return list(_table()["actor"])


def entry(name: str) -> dict[str, Any]:
    """Empty for a user's own actor."""
    is_sensor = name.startswith(rover.SENSOR_ACTOR)
    return dict(_table()["sensor"] if is_sensor else _table()["actor"].get(name, {}))


def actor_class(name: str) -> type[Actor]:
    kind: type[Actor] = resolve_name(entry(name)["class"])
    return kind


def policy(name: str, changes: rover.Policy | None = None) -> Policy:
    """A user's own actor has the defaults."""
    fields = _table()["default"] | entry(name)
    if changes is not None:
        fields |= {k: v for k, v in msgspec.structs.asdict(changes).items() if v is not None}
    fields.pop("class", None)
    return Policy(**fields)
