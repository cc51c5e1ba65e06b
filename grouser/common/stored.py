"""Reads Grouser's stored JSON files, and checks each format's version before its content."""

from pathlib import Path
from typing import Any, Final, TypeVar

import msgspec
from msgspec import inspect

from grouser.common.encoding import illegible
from grouser.common.errors import BadInput
from grouser.common.files import read_decoded

MAX_JSON_BYTES: Final = 64_000_000

UPGRADE: Final = "It needs a newer Grouser."

T = TypeVar("T")


class TooNew(BadInput):
    """Not damaged, so it must not be passed over or replaced."""


class _Versioned(msgspec.Struct):
    version: Any = None


def too_new(version: object, newest: int) -> str:
    """The cause, if a format's version is a later one than we know. Text formats give text."""
    digits = str(version) if isinstance(version, int | str) else ""
    if digits.isdecimal() and float(digits) > newest:
        return f"its format is version {digits[:20]}, and this release reads up to {newest}"
    return ""


def require_version(place: object, version: object, newest: int) -> None:
    if cause := too_new(version, newest):
        raise TooNew(place, cause, UPGRADE)


def newest_version(kind: inspect.Type) -> int | None:
    """Of a structure whose field `version` lists those that can be read."""
    for field in kind.fields if isinstance(kind, inspect.StructType) else ():
        if field.name == "version" and isinstance(field.type, inspect.LiteralType):
            return max(int(version or 0) for version in field.type.values)
    return None


def decode_json(content: str | bytes, kind: type[T], place: object) -> T:
    """Raises `TooNew`, or msgspec's errors."""
    try:
        return msgspec.json.decode(content, type=kind)
    except msgspec.ValidationError:
        if newest := newest_version(inspect.type_info(kind)):
            require_version(place, msgspec.json.decode(content, type=_Versioned).version, newest)
        raise


def read_json(path: Path, kind: type[T], what: str, max_bytes: int = MAX_JSON_BYTES) -> T:
    """`what` is such as "a campaign's results". Raises `BadInput`."""
    source = read_decoded(path, max_bytes)
    if not source.legible(source.text):
        raise BadInput(path, *illegible(source.text))
    try:
        return decode_json(source.text, kind, path)
    except (msgspec.DecodeError, RecursionError) as error:
        cause = f"not {what} ({str(error)[:200]})"
        raise BadInput(path, cause, "It is damaged, or not the right file.") from None
