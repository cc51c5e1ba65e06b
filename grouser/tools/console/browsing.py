"""The topic browser: any topic's rate, its newest message, and its numbers over time."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Final

from msgspec import Meta, Struct

from grouser.bus.traffic import unpack
from grouser.tools.console.history import History
from grouser.tools.console.situation import is_stale
from grouser.tools.console.source import Source

PLOT_SPAN: Final = 30.0
MAX_LINES: Final = 8
"""A list of numbers, such as one for each wheel, is plotted as up to this many lines."""

MAX_ENTRIES, MAX_DEPTH, MAX_TEXT = 40, 6, 400
"""Of a message that is shown."""


class Plot(Struct):
    """`path` leads into a message, by keys and indices. The page has the points up to `since`."""

    topic: str
    path: Annotated[list[str | int], Meta(max_length=MAX_DEPTH)]
    since: float | None = None


def topics(source: Source, now: float) -> list[tuple[str, float | None, bool]]:
    """Each that has been heard by now, or can be asked for: its rate, and whether it is stale."""
    rows: dict[str, tuple[float | None, bool]] = dict.fromkeys(source.on_demand, (None, False))
    for topic, stream in source.history.streams.items():
        if heard := stream.newest(now):
            stale = is_stale(topic, now - heard.at + source.lag(topic.partition("/")[0]))
            if not (stale and topic in rows):
                rows[topic] = round(stream.rate_hz(now), 1), stale
    return [(topic, *rows[topic]) for topic in sorted(rows)]


def newest(source: Source, topic: str, now: float) -> dict[str, object] | None:
    if (heard := source.history.newest(topic, now)) is None:
        return None
    fields = _abridged(unpack(heard.payload), MAX_DEPTH)
    age = now - heard.at + source.lag(topic.partition("/")[0])
    return {"fields": fields, "age": age, "stale": is_stale(topic, age)}


def points(history: History, plot: Plot, now: float) -> list[list[float]]:
    """Each is a time, then a value for each line."""
    if (stream := history.streams.get(plot.topic)) is None:
        return []
    start = max(now - PLOT_SPAN, -math.inf if plot.since is None else plot.since)
    found = ((at, _numbers(unpack(data), plot.path)) for at, data in stream.between(start, now))
    return [[at, *numbers] for at, numbers in found if numbers]


def _numbers(value: Any, path: Sequence[str | int]) -> list[float]:
    try:
        for step in path:
            value = value[step]
    except (LookupError, TypeError):
        return []
    values = value[:MAX_LINES] if isinstance(value, list) else [value]
    plain = all(isinstance(each, int | float) and math.isfinite(each) for each in values)
    return [float(each) for each in values] if plain else []


def _abridged(value: object, depth: int) -> object:
    if isinstance(value, dict | list) and not depth:
        return "…"
    if isinstance(value, dict):
        entries = list(value.items())[: 2 * MAX_ENTRIES]
        return {str(key)[:MAX_TEXT]: _abridged(each, depth - 1) for key, each in entries}
    if isinstance(value, list):
        rest = [f"and {len(value) - MAX_ENTRIES} more"] * (len(value) > MAX_ENTRIES)
        return [*(_abridged(each, depth - 1) for each in value[:MAX_ENTRIES]), *rest]
    if isinstance(value, bytes):
        return value.hex(" ") if len(value) <= 8 else f"{len(value)} bytes"
    if value is None or (isinstance(value, int | float) and math.isfinite(value)):
        return value
    return str(value)[:MAX_TEXT]
