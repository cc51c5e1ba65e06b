"""Reads the Point Cloud Library's PCD format: ascii, binary or binary_compressed."""

from itertools import accumulate
from pathlib import Path

from grouser.hardware.maps import cloud
from grouser.hardware.maps.grid import MAX_FILE_BYTES

_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")


def parse(path: Path) -> cloud.Points:
    lines, body = cloud.split_header(path, last="data")
    header = {words[0]: words[1:] for words in lines}
    count = cloud.point_count(path, header["points"][0])
    fields = cloud.axis_fields(header["fields"])
    repeats = [int(word) for word in header.get("count", ["1"] * len(header["fields"]))]
    types = [kind + size for kind, size in zip(header["type"], header["size"], strict=False)]
    if not len(types) == len(repeats) == len(header["fields"]) or min(repeats) < 1:
        raise ValueError("its FIELDS, SIZE, TYPE and COUNT disagree")
    if not set(types) <= set(_TYPES):
        raise ValueError("a field has an unknown SIZE or TYPE")

    storage = header["data"][0]
    if storage == "ascii":
        return cloud.text_points(body, count, [sum(repeats[:field]) for field in fields])
    sizes = [int(kind[1]) * repeat for kind, repeat in zip(types, repeats, strict=True)]
    *offsets, record = accumulate(sizes, initial=0)
    if storage == "binary":
        axes = [(f"<{types[f]}", offsets[f], record) for f in fields]
        return cloud.packed_points(body, count, axes)
    if storage == "binary_compressed":  # all of one field, then all of the next
        axes = [(f"<{types[f]}", offsets[f] * count, sizes[f]) for f in fields]
        return cloud.packed_points(_unpacked(body, count * record), count, axes)
    raise ValueError(f"DATA is {storage!r}")


def _unpacked(body: memoryview, size: int) -> bytes:
    from imagecodecs import LzfError, lzf_decode

    packed, claimed = (int.from_bytes(body[at : at + 4], "little") for at in (0, 4))
    if claimed != size or packed > len(body) - 8:
        raise ValueError("its data is not of the size that its header gives")
    if size > MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES:,} bytes")
    try:
        return bytes(lzf_decode(bytes(body[8 : 8 + packed]), out=size))
    except LzfError:
        raise ValueError("its compressed data is damaged") from None
