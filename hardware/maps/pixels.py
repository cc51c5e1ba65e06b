"""Decodes an image file into pixels, for height maps and ROS maps."""

import io
import logging
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grouser.common.errors import BadInput
from grouser.common.files import read_bytes
from grouser.hardware.maps.grid import MAX_CELLS, MAX_FILE_BYTES, refuse_huge

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # we report damage ourselves


class Pixels(NamedTuple):
    """Rows run up the picture, which is north."""

    colour: NDArray[Any]
    """`[row, column, channel]`, with one channel or three."""
    white: int
    opaque: NDArray[np.bool_]

    def shade(self) -> NDArray[np.float64]:
        """From 0 for black to 1 for white."""
        total: NDArray[np.float64] = self.colour.sum(axis=2, dtype=np.float64)
        total /= self.white * self.colour.shape[2]
        return total


def read_pixels(path: Path) -> Pixels:
    raw = read_bytes(path, MAX_FILE_BYTES)
    try:
        channels = np.atleast_3d(_decode(path, raw))[::-1]
    except BadInput:
        raise
    except Exception as error:  # each decoder has its own errors
        cause = f"not a readable image ({str(error)[:100]})"
        raise BadInput(path, cause, "Save it again as a PNG.") from None
    white = int(np.iinfo(channels.dtype).max)
    if channels.shape[2] in (2, 4):
        return Pixels(channels[..., :-1], white, channels[..., -1] == white)
    return Pixels(channels, white, np.ones(channels.shape[:2], dtype=bool))


def _decode(path: Path, raw: bytes) -> NDArray[Any]:
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"):  # about size, for which we have a limit
            image = Image.open(io.BytesIO(raw), formats=("PNG", "PPM", "BMP", "JPEG"))
    except UnidentifiedImageError:
        raise ValueError("cannot identify image file") from None
    except Image.DecompressionBombError:
        raise BadInput(path, f"more than {MAX_CELLS:,} pixels", "Crop or resample it.") from None
    refuse_huge(path, image.height, image.width)
    if image.format == "PNG":  # Pillow would cut 16-bit colour to 8 bits
        from imagecodecs import png_decode

        image.verify()
        return np.asarray(png_decode(raw))
    if image.mode == "F":
        raise ValueError("its values are not shades")
    if image.mode.startswith("I"):
        return np.asarray(image).astype(np.uint16)
    return np.asarray(image if image.mode in ("L", "RGBA") else image.convert("RGB"))
