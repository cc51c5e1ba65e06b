"""The commands' shared arguments, number parsing, and printing with control characters escaped."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from grouser.common.errors import BadInput

RunDir = Annotated[
    Path | None,
    typer.Argument(
        metavar="[DIR]",
        help="A run's folder, or a gateway's tcp://HOST:PORT. The default is the run in progress.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
RoverName = Annotated[str | None, typer.Option(help="Which rover, if there are several.")]


class NotDone(Exception):
    """The command ran, but did not achieve its aim. Exit 1."""


def printable(text: str) -> str:
    """Control characters are shown as escapes, so that no name or message can work the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    """What the terminal's encoding lacks is shown as escapes too."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def tell(text: str) -> None:
    """For remarks that are not the command's result."""
    print(printable(text), file=sys.stderr, flush=True)


def complain(text: str) -> None:
    tell(f"grouser: {text}")


def print_json(value: object) -> None:
    import json

    import msgspec

    try:
        plain = msgspec.json.decode(msgspec.json.encode(value, enc_hook=str))  # NaN becomes null
    except UnicodeEncodeError:  # a file's name that is not UTF-8
        text = json.dumps(msgspec.to_builtins(value, enc_hook=str))
        plain = json.loads(text, parse_constant=lambda _: None)
    print(json.dumps(plain), flush=True)


def print_result(as_json: bool, value: object, *lines: str) -> None:
    """A command's result: as JSON, or as these lines."""
    if as_json:
        print_json(value)
    else:
        for line in lines:
            say(line)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def require_positive(flag: str, value: float | None) -> None:
    if value is not None and not 1e-6 <= value <= 1e9:
        cause = "is out of range" if value > 0 else "is not a positive number"
        raise BadInput(flag, f"{value:g} {cause}", "Give one from 1e-6 to 1e9.")


def split_numbers(text: str) -> list[float]:
    """Those between commas; or none, if any is not a number of a size that people type."""
    try:
        values = [float(part) for part in text.replace("\N{MINUS SIGN}", "-").split(",")]
    except ValueError:
        return []
    return values if all(abs(value) <= 1e9 for value in values) else []


def numbers(flag: str, text: str, shape: str) -> list[float]:
    """As many as `shape` has, such as X,Y,DEG."""
    if len(values := split_numbers(text)) != shape.count(",") + 1:
        raise BadInput(flag, f'"{text}" is not {shape}', "Give numbers, with commas between them.")
    return values
