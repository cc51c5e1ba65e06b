"""Damaged and lying files give a BadInput or a sound map, and take little memory."""

import struct
import tracemalloc
import zlib
from contextlib import suppress

import numpy as np
import pytest
import tifffile

from grouser.common.errors import BadInput
from tests.support.maps import POINTS, WRITERS, load, write_pcd

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def refused_in_little_memory(path):
    with suppress(BadInput):
        load(path)  # imports what it needs
    tracemalloc.start()
    try:
        with pytest.raises(BadInput):
            load(path)
        return tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    for share in (0, 0.1, 0.5, 0.8):
        path.write_bytes(whole[: int(len(whole) * share)])
        with pytest.raises(BadInput):
            load(path)


@pytest.mark.parametrize("rows", [21, 4_000_000, 2**31 - 1])
def test_a_png_that_claims_more_rows_is_refused(tmp_path, rows):
    WRITERS["a.png"](path := tmp_path / "a.png")
    png = bytearray(path.read_bytes())
    png[20:24] = struct.pack(">I", rows)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    path.write_bytes(png)
    assert refused_in_little_memory(path)


@pytest.mark.parametrize(
    ("tag", "value"), [("ImageLength", 4000), ("ImageWidth", 2**30), ("TileWidth", 2**30)]
)
def test_a_tiff_that_claims_more_cells_is_refused(tmp_path, tag, value):
    WRITERS["tiled.tif"](path := tmp_path / "a.tif")
    with tifffile.TiffFile(path, mode="r+b") as file:
        file.pages.first.tags[tag].overwrite(value)
    assert refused_in_little_memory(path)


@pytest.mark.parametrize("count", [b"19000000", b"9" * 30])
@pytest.mark.parametrize("name", [name for name in WRITERS if name.endswith(("pcd", "ply"))])
def test_a_cloud_that_claims_more_points_is_refused(tmp_path, name, count):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes().replace(b" 30\n", b" %s\n" % count))
    assert refused_in_little_memory(path)


def test_a_stray_point_does_not_make_a_huge_grid(tmp_path):
    points = np.vstack([POINTS, (5e5, 5e6, 0)])
    assert refused_in_little_memory(write_pcd(tmp_path / "a.pcd", points, "binary"))
