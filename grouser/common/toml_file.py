"""A TOML parser with limits, which mends pasted text. `settings` checks the keys and types."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from grouser.common.cell_parsing import decimal_marks
from grouser.common.encoding import Decoded, illegible
from grouser.common.errors import BadInput

MAX_DEPTH: Final = 32
"""Tables and lists within each other. Our own files go 6 deep."""

Key = tuple[str | int, ...]

# The parser's time and memory grow with the square of the number of dots in a key.
_LONG_KEY: Final = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}"""
)
_ODD_SPACES: Final = str.maketrans("\xa0\u202f\u2009\u3000", "    ", "\u200b\ufeff")
_TYPESET: Final = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212", '"""\'\'-')
_DECIMAL_COMMA: Final = re.compile(r"(?m)^([\w. \t-]++=[ \t]*)([-+]?\d+,\d+)(?=[ \t]*(#|$))")
_ESCAPED_PATH: Final = re.compile(
    r"""(?m)^[^"'#\n]*+"[^"\\\n]*+\\[btnfr][^"\n]*\.(?i:tiff?|png|csv|toml|dbc|ya?ml|asc|xyz)\""""
)
_HINTS: Final = (
    (r'"[^"]*\\', "Write a path with /, or put it in 'single quotes'."),
    (r"=\s*[-+]?\d+,\d", "Write a number like 1234.5, and a list in [brackets]."),
    (r"=\s*+[^\W\d]", 'Put text in "quotes", and write true and false in lower case.'),
    (r"^[^=\[\]]*$", "Write key = value, or begin a remark with #."),
    (r"", "Look for a missing quote, bracket or comma."),
)


def parse(path: Path, source: Decoded) -> dict[str, Any]:
    """Only what is not valid as it stands is mended. Raises `BadInput`."""
    for attempt in _attempts(source.text):
        try:
            data = loads(path, attempt)
            _refuse_escaped_paths(path, attempt)
            return data
        except ValueError as error:
            cause = str(error)
    place, line = str(path), "="
    if found := re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", cause):
        cause, place = found[1], f"{path}:{found[2]}:{found[3]}"
        line = source.text.split("\n")[int(found[2]) - 1][:1000]
    if not source.legible(statement := line.partition("#")[0]):  # it may hide a backslash
        raise BadInput(place, *illegible(statement))
    fix = next(hint for pattern, hint in _HINTS if re.search(pattern, line))
    raise BadInput(place, f"not valid TOML ({cause[:200].lower()})", fix)


def _refuse_escaped_paths(path: Path, text: str) -> None:
    """In double quotes, `maps\\terrain.tif` is valid, and has a tab in it."""
    if found := _ESCAPED_PATH.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise BadInput(f"{path}:{line}", "TOML takes its backslash for an escape", _HINTS[0][1])


def loads(place: object, text: str) -> dict[str, Any]:
    """Raises `ValueError` if it is not TOML, and `BadInput` if it is beyond the limits."""
    if not _LONG_KEY.search(text):
        with suppress(RecursionError):
            data = tomllib.loads(text)
            if all(len(key) <= MAX_DEPTH for key, _ in walk(data)):
                return data
    cause = f"its tables or lists are nested more than {MAX_DEPTH} deep"
    raise BadInput(place, cause, "Check that it is the right file.")


def walk(value: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every table, list and value, outermost first."""
    yield key, value
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from walk(item, (*key, step))


def _attempts(text: str) -> list[str]:
    """As it is; without a web page's spaces and decimal commas; and without typeset signs too."""
    spaced = text.translate(_ODD_SPACES)
    mended = (_DECIMAL_COMMA.sub(_with_point, t) for t in (spaced, spaced.translate(_TYPESET)))
    return [*dict.fromkeys([text, *mended])]


def _with_point(found: re.Match[str]) -> str:
    """1,500 is left to be refused: it may be fifteen hundred."""
    return found[1] + found[2].replace(",", ".") if decimal_marks([found[2]]) else found[0]
