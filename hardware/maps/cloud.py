"""Point-cloud parsing shared by PCD and PLY: a text header, then text or packed records."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray

from grouser.common.errors import BadInput
from grouser.common.files import read_bytes, read_text
from grouser.hardware.maps.grid import MAX_FILE_BYTES

MAX_POINTS: Final = 20_000_000
MAX_HEADER_BYTES: Final = 64_000
AXES: Final = ("x", "y", "z")

Points = NDArray[np.float64]
"""`[point, axis]`."""


def split_header(path: Path, last: str) -> tuple[list[list[str]], memoryview]:
    """The header's words by line, in lower case, up to the line that begins with `last`."""
    raw = read_bytes(path, MAX_FILE_BYTES)
    if b"\0" in raw[:4] or b"\n" not in raw[:MAX_HEADER_BYTES]:  # saved again by a text editor
        raw = read_text(path, MAX_FILE_BYTES).encode()
    header, start = [], io.BytesIO(raw[:MAX_HEADER_BYTES])
    for line in start:
        if words := line.decode("utf-8-sig", "replace").lower().split():
            header.append(words)
            if words[0] == last:
                return header, memoryview(raw)[start.tell() :]
    raise ValueError("its header never ends")


def point_count(path: Path, word: str) -> int:
    if (count := int(word)) > MAX_POINTS:
        raise BadInput(path, f"more than {MAX_POINTS:,} points", "Crop or thin the cloud.")
    if count < 1:
        raise ValueError("it has no points")
    return count


def axis_fields(names: list[str]) -> list[int]:
    if not set(AXES) <= set(names):
        raise ValueError("its points have no x, y and z")
    return [names.index(axis) for axis in AXES]


def text_points(body: memoryview, count: int, columns: list[int]) -> Points:
    """In double precision whatever the header declares, or UTM would be rounded to 0.5 m."""
    rows = min(count, len(body) // (2 * len(AXES)) + 1)  # memory is set aside for so many
    with warnings.catch_warnings(action="ignore"):  # about empty lines
        text = io.BytesIO(bytes(body).replace(b",", b"."))  # some writers follow their locale
        points = np.loadtxt(text, usecols=columns, max_rows=rows, ndmin=2)
    if len(points) < count:
        raise ValueError(f"it ends after {len(points):,} of {count:,} points")
    return points


def packed_points(body: memoryview | bytes, count: int, axes: list[tuple[str, int, int]]) -> Points:
    """`axes` has the type of x, y and z, where the first value is, and the step to the next."""
    for kind, offset, step in axes:
        if offset + (count - 1) * step + np.dtype(kind).itemsize > len(body):
            raise ValueError(f"it ends before its {count:,} points do")
    views = [np.ndarray(count, kind, body, offset, (step,)) for kind, offset, step in axes]
    with np.errstate(invalid="ignore"):
        return np.stack(views, axis=1, dtype=np.float64)


def read_cloud(path: Path, parse: Callable[[Path], Points]) -> Points:
    """`parse` is that of the format that the file's name ends with."""
    try:
        return parse(path)
    except (ValueError, LookupError, OverflowError) as error:
        why = "its header is incomplete" if isinstance(error, LookupError) else str(error)[:100]
        cause = f"not a readable {path.suffix[1:].upper()} file ({why})"
        raise BadInput(path, cause, "Export the cloud again.") from None
