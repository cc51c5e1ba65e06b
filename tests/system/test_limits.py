"""The limits in docs/reference/input.md are the code's. What is beyond them is refused cheaply."""

import importlib
import re
import struct
import subprocess
import sys
import zipfile

import lz4.frame
import pytest
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.writer import MCAP0_MAGIC

from grouser.bus.recording.file import MAX_RECORD_BYTES
from tests.support.files import ROOT
from tests.support.maps import SHADES, write_ros_map

SPARE_MB = 400

UNITS = {"": 1, "million": 10**6, "kB": 10**3, "MB": 10**6, "KiB": 2**10, "MiB": 2**20}

CAPPED = f"""
import resource, sys, psutil
from pathlib import Path
import imagecodecs
from grouser.bus.errors import BadInput
from grouser.bus.recording import Recording
from grouser.hardware.maps import load_map, geotiff, pcd, ros, text
from grouser.hardware.sensor_log import read_sensor_log
from grouser.common.settings import Document
from grouser.tools.fmea.files import read_worksheet
from grouser.supervisor.runs import RunFolder

READERS = {{
    ".toml": Document,
    ".log": read_sensor_log,
    ".xlsx": read_worksheet,
    ".fmea": read_worksheet,
    ".mcap": lambda path: list(Recording(path)),
    ".json": lambda path: RunFolder(path.parent).info(),
}}
for limit, most in (
    (resource.RLIMIT_AS, psutil.Process().memory_info().vms + {SPARE_MB} * 2**20),
    (resource.RLIMIT_CPU, 60),
):
    resource.setrlimit(limit, (most, most))
for path in map(Path, sys.argv[1:]):
    try:
        READERS.get(path.suffix, load_map)(path)
        print("accepted", flush=True)
    except BadInput as error:
        print(error.cause, flush=True)
"""


def test_the_table_of_limits_is_the_codes():
    page = (ROOT / "docs" / "reference" / "input.md").read_text()
    page = page.partition("## Limits")[2].partition("\n## ")[0]
    rows = [line.split(" | ") for line in page.splitlines() if line.startswith("| ")][2:]
    assert len(rows) > 25
    for _, limit, constant in rows:
        number, unit = re.match(rf"([\d,]+) ?({'|'.join(filter(None, UNITS))})?", limit).groups("")
        module, _, name = constant.strip("` |").rpartition(".")
        value = getattr(importlib.import_module(f"grouser.{module}"), name)
        assert value == int(number.replace(",", "")) * UNITS[unit], constant


def sparse(path):
    with path.open("wb") as file:
        file.truncate(2**36)


def holding(text):
    return lambda path: path.write_text(text())


def workbook(old, new):
    """The sample, with some XML replaced in its first sheet."""

    def write(path):
        with (
            zipfile.ZipFile(ROOT / "tests/formats/campaign-1/fmea.xlsx") as sample,
            zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for name in sample.namelist():
                content = sample.read(name)
                if name.endswith("sheet1.xml"):
                    assert old in content
                    content = content.replace(old, new() + old, 1)
                archive.writestr(name, content)

    return write


def recording(compression, claimed):
    """One chunk that unpacks to four times the limit."""

    def write(path):
        block, times = bytes(2**22), 4 * MAX_RECORD_BYTES // 2**22
        if compression == "zstd":
            packer = zstandard.ZstdCompressor(1).compressobj()
            data = b"".join(packer.compress(block) for _ in range(times)) + packer.flush()
        else:
            packer = lz4.frame.LZ4FrameCompressor()
            data = packer.begin() + b"".join(packer.compress(block) for _ in range(times))
            data += packer.flush()
        records.Chunk(compression, data, 0, 0, 0, claimed).write(builder := RecordBuilder())
        path.write_bytes(MCAP0_MAGIC + builder.end())

    return write


def aliases(path):
    """A thousand million numbers, were it written out."""
    levels = "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 10)}]\n" for k in range(9))
    write_ros_map(path, SHADES, origin="*a9")
    path.write_text(f"a0: &a0 1\n{levels}{path.read_text()}")


def packed_cloud(path):
    header = "FIELDS x y z _\nSIZE 4 4 4 8\nTYPE F F F F\nCOUNT 1 1 1 20\nPOINTS 20000000\n"
    sizes = struct.pack("<II", 4, 172 * 20_000_000)
    path.write_bytes(f"{header}DATA binary_compressed\n".encode() + sizes + bytes(4))


ENTITIES = b"".join(b'<!ENTITY e%d "%s">' % (k + 1, b"&e%d;" % k * 10) for k in range(9))
HEADINGS = "item,failure_mode,severity,occurrence,detection\n"

BEYOND = {
    **{
        f"huge.{kind}": (sparse, "larger than")
        for kind in ("toml", "log", "xlsx", "asc", "png", "pcd", "ply", "yaml")
    },
    "huge/run.json": (sparse, "larger than"),
    "huge.tif": (sparse, "not a readable GeoTIFF"),
    "huge.mcap": (sparse, "not an MCAP file"),
    "lists.toml": (holding(lambda: "a = " + "[" * 10**6), "nested more than 32"),
    "tables.toml": (holding(lambda: "a = " + "{a = " * 40 + "1" + "}" * 40), "nested more than"),
    "dots.toml": (holding(lambda: "a." * 10**6 + "a = 1"), "nested more than 32"),
    "quoted.toml": (holding(lambda: "[" + '"a" . ' * 10**5 + "a]"), "nested more than 32"),
    "digits.toml": (holding(lambda: "a = " + "9" * 10**6), "not valid TOML"),
    "deep/run.json": (holding(lambda: '{"a":' + "[" * 10**6), "not a run's description"),
    "deep.yaml": (holding(lambda: "image: " + "[" * 15_000), "not valid YAML"),
    "aliases.yaml": (aliases, "origin is not three numbers"),
    "rows.log": (holding(lambda: "t\n" + "1\n" * 11_000_000), "too many"),
    "claims.asc": (holding(lambda: "ncols 99999\nnrows 99999\n1 2\n"), "cells are more than"),
    "packed.pcd": (packed_cloud, "unpacks to more than"),
    "rows.fmea": (holding(lambda: HEADINGS + "a,b,1,1,1\n" * 31_000), "too many for a worksheet"),
    "packed.xlsx": (workbook(b"<sheetData>", lambda: b" " * 51_000_000), "unpacks to more than"),
    "merged.xlsx": (
        workbook(
            b"<pageMargins", lambda: b'<mergeCells><mergeCell ref="A9:XFD999999"/></mergeCells>'
        ),
        "more than 1,000,000 cells",
    ),
    "corner.xlsx": (
        workbook(b"</sheetData>", lambda: b'<row r="999999"><c r="XFD999999"><v>1</v></c></row>'),
        "too many for a worksheet",
    ),
    "entities.xlsx": (
        workbook(b"<worksheet", lambda: b'<!DOCTYPE a [<!ENTITY e0 "a">%s]>' % ENTITIES),
        "not an Excel workbook",
    ),
    "zstd.mcap": (recording("zstd", 2**40), "a chunk unpacks to more than"),
    "lz4.mcap": (recording("lz4", 2**40), "a chunk unpacks to more than"),
}


@pytest.fixture(scope="module")
def causes(tmp_path_factory):
    """Why each was refused, by one process that has a cap on its memory and its time."""
    folder = tmp_path_factory.mktemp("beyond")
    paths = [folder / name for name in BEYOND]
    for path, (write, _) in zip(paths, BEYOND.values(), strict=True):
        path.parent.mkdir(exist_ok=True)
        write(path)
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True)
    for path in paths:
        path.unlink()
    found = dict(zip(BEYOND, done.stdout.splitlines(), strict=False))
    return {name: found.get(name, done.stderr) for name in BEYOND}


@pytest.mark.parametrize("name", BEYOND)
def test_what_is_beyond_a_limit_is_refused_under_a_cap_on_memory(causes, name):
    assert BEYOND[name][1] in causes[name]
