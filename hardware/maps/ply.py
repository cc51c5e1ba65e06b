"""Reads points from a PLY file, ascii or binary. Of a mesh, only the vertices are used."""

from itertools import accumulate, takewhile
from pathlib import Path
from typing import Final

from grouser.hardware.maps import cloud

_BYTE_ORDERS: Final = {"binary_little_endian": "<", "binary_big_endian": ">"}
_SPELLINGS: Final = {
    "i1": ("char", "int8"),
    "u1": ("uchar", "uint8"),
    "i2": ("short", "int16"),
    "u2": ("ushort", "uint16"),
    "i4": ("int", "int32"),
    "u4": ("uint", "uint32"),
    "f4": ("float", "float32"),
    "f8": ("double", "float64"),
}
_TYPES: Final = {name: kind for kind, names in _SPELLINGS.items() for name in names}


def parse(path: Path) -> cloud.Points:
    lines, body = cloud.split_header(path, last="end_header")
    storage = {words[0]: words[1:] for words in lines}["format"][0]
    declared = [words for words in lines if words[0] in ("element", "property")]
    if declared[0][:2] != ["element", "vertex"]:
        raise ValueError("it does not begin with its vertices")
    count = cloud.point_count(path, declared[0][2])
    properties = list(takewhile(lambda words: words[0] == "property", declared[1:]))
    if not all(words[1] in _TYPES for words in properties):
        raise ValueError("a property of its vertices is not a plain number")
    fields = cloud.axis_fields([words[2] for words in properties])
    if storage == "ascii":
        return cloud.text_points(body, count, fields)
    types = [_BYTE_ORDERS[storage] + _TYPES[words[1]] for words in properties]
    *offsets, record = accumulate((int(kind[-1]) for kind in types), initial=0)
    return cloud.packed_points(body, count, [(types[f], offsets[f], record) for f in fields])
