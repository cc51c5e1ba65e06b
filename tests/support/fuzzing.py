"""A sound sample for each of our parsers, and ways to spoil it. Whatever is done to a sample, its
reader must give a result or a `BadInput`."""

import io
import re
import shutil
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
from mcap.writer import CompressionType, Writer

from grouser.actors.entrapment.offline import judge_log
from grouser.bus.link.address import Address
from grouser.bus.link.keys import Holder, Keys
from grouser.bus.link.screening import FeedValidator
from grouser.bus.messages import PoseFix
from grouser.bus.recording.file import Recording
from grouser.common.errors import BadInput
from grouser.configs import bundled
from grouser.hardware.sensor_log import read_sensor_log
from grouser.hardware.spec.calibration import load_calibration
from grouser.supervisor.mission.loading import load_mission
from grouser.supervisor.report.series import read_series
from grouser.supervisor.runs.folder import RunFolder
from grouser.supervisor.runs.logs import LogReader
from grouser.tools.analysis.fuse import fuse_log, summarise
from grouser.tools.campaign.plan import load_campaign
from grouser.tools.campaign.results import read_results
from grouser.tools.check.files import check_file
from grouser.tools.fmea.files import read_worksheet
from grouser.tools.recordings import export
from tests.support import controllers, maps
from tests.support.files import ROOT

FORMATS = ROOT / "tests" / "formats"

NUMBERS = b"0 -1 1e-300 1e-9 999999999 9999999999 1e300 1e999 nan inf 0.5 -0.0 1,5".split()
SPLICES = [
    *NUMBERS,
    *(b"\xff" * 4, b"\0" * 4, b"[]", b"{}", b'""', b"true", b"null", b"\xc3\xa9", b"\x1b", b"~"),
    *(bytes([c]) for c in b"\n\r\t ,;\"'#[]:=.\\/*&"),
]
_NUMBER = re.compile(rb"-?\d[\d.]*")
_VALUE = re.compile(rb'"[^"\n]*"|\[[^\[\]\n]*\]|\b[A-Za-z_]+\b')

LOG = "t,wheel_speed,gyro_z,ground_speed,fix_x,fix_y,range,beacon_x,beacon_y\n" + "".join(
    f"{k / 5},0.5,0.01,0.5,{k / 10},0.0,{9 - k / 10},9,0\n" for k in range(12)
)
DATED_LOG = "t;gyro_z\ns;rad/s\n" + "1/13/2024 1:02:03,5 PM;1,5\n5-Mar-24 9:00:01+01:00;2\n" * 2
FIX = msgpack.packb({"x": 1.5, "y": 2, "yaw": 0.5, "position_sigma": 0.1, "age": 0.0})
SETTINGS = 'rover.r1.start=[1,2,90]\nworld.gravity=3.71\nnetwork.r1="127.0.0.1:7400"\nfault.0.at=2'


class Target(NamedTuple):
    write: Callable[[Path], object]
    read: Callable[[Path], object]


def _copy(source):
    return partial(shutil.copy, FORMATS / source)


def _text(text):
    return lambda path: path.write_text(text)


def _map(path):
    assert not np.isinf(maps.load(path)).any()


def _log(path):
    log = read_sensor_log(path)
    with suppress(BadInput):
        judge_log(log.plausible()[0])
    fused, _ = fuse_log(log, (np.nan,) * 3)
    assert np.isfinite(fused.track).all()
    summarise(fused, None)


def _write_mission(path):
    for name in ("rover.toml", "soil.toml"):
        shutil.copy(FORMATS / "2" / name, path.parent)
    shutil.copy(FORMATS / "2" / "mission.toml", path)


def _write_dbc_rover(path):
    """It writes both own.toml and devices.dbc."""
    controllers.write_rover(path.parent, "dbc", steers=True, can=controllers.IMU)


def _fed(path):
    FeedValidator("r1", [PoseFix], 0.0).admit(1.0, [b"r1/fix", path.read_bytes()])


def _lines(path):
    return path.read_bytes().decode(errors="surrogateescape").replace("\0", "").splitlines()


def _write_recording(path, compression):
    """Without checksums, so that damage reaches the messages."""
    with path.open("wb") as file:
        writer = Writer(file, compression=compression, enable_crcs=False, chunk_size=4000)
        writer.start()
        channels = {}
        for t, channel, payload in islice(Recording(FORMATS / "2" / "run"), 0, None, 17):
            if channel not in channels:
                channels[channel] = writer.register_channel(channel.topic, "msgpack", 0)
            writer.add_message(channels[channel], round(t * 1e9), payload, 0)
        writer.finish()


def _recording(path):
    shutil.rmtree(out := path.with_name("exported"), ignore_errors=True)
    export.to_csv(recording := Recording(path), "*", out)
    export.to_foxglove(recording, "*", out / "a.mcap")
    read_series(recording, {"r1": 6})
    export.to_can_log(recording, "*", out / "can.asc")


def _write_key(path):
    Keys(path.parents[1]).make(Holder("rover", path.stem))


_check = partial(check_file, settings=())

TARGETS = {
    **{name: Target(write, _map) for name, write in (maps.WRITERS | maps.UNSIZED).items()},
    "log.csv": Target(_text(LOG), _log),
    "dated.csv": Target(_text(DATED_LOG), read_sensor_log),
    "mission.toml": Target(_write_mission, _check),
    **{f"{name}.toml": Target(_copy(path), _check) for name, path in bundled("rovers").items()},
    "own.toml": Target(_write_dbc_rover, _check),
    "devices.dbc": Target(_write_dbc_rover, lambda path: _check(path.with_name("own.toml"))),
    "fix.msgpack": Target(lambda path: path.write_bytes(FIX), _fed),
    "soil.toml": Target(_copy("2/soil.toml"), _check),
    "calibration.toml": Target(_copy("calibration/1.toml"), load_calibration),
    "campaign.toml": Target(_copy("campaign-1/campaign.toml"), load_campaign),
    "settings.txt": Target(
        _text(SETTINGS), lambda path: load_mission(FORMATS / "2" / "mission.toml", _lines(path))
    ),
    "addresses.txt": Target(
        _text("tcp://[::1]:7400\n127.0.0.1:80\nlocalhost:1"),
        lambda path: [Address.parse(line) for line in _lines(path)],
    ),
    "rovers/r1.key": Target(_write_key, lambda path: Keys(path.parents[1]).check()),
    "fmea.csv": Target(_copy("campaign-1/fmea.csv"), read_worksheet),
    "fmea.xlsx": Target(_copy("campaign-1/fmea.xlsx"), read_worksheet),
    "results.json": Target(_copy("campaign-1/results.json"), read_results),
    "run.json": Target(_copy("2/run/run.json"), lambda path: RunFolder(path.parent).info()),
    "log.jsonl": Target(_copy("2/run/log.jsonl"), lambda path: [*LogReader(path).entries()]),
    "plain.mcap": Target(partial(_write_recording, compression=CompressionType.NONE), _recording),
    "lz4.mcap": Target(partial(_write_recording, compression=CompressionType.LZ4), _recording),
}


def spoil(whole, rng):
    """In a workbook, one of its parts is spoilt."""
    if not whole.startswith(b"PK"):
        return _spoil(whole, rng)
    with (
        zipfile.ZipFile(io.BytesIO(whole)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        chosen = rng.choice([n for n in old.namelist() if n.startswith("xl/") and "theme" not in n])
        for name in old.namelist():
            new.writestr(name, _spoil(old.read(name), rng) if name == chosen else old.read(name))
    return out.getvalue()


def _spoil(whole, rng):
    damaged = bytearray(whole)
    for _ in range(rng.choice([1, 1, 2, 3])):
        pattern, choices = rng.choice([(_NUMBER, NUMBERS), (_VALUE, SPLICES), (None, SPLICES)])
        spans = [found.span() for found in pattern.finditer(damaged)] if pattern else []
        splice = rng.choice(choices)
        if spans:
            start, end = rng.choice(spans)
            if rng.random() < 0.3:  # another of the file's own values
                splice = damaged[slice(*rng.choice(spans))]
        else:
            start = rng.randrange(min(len(whole), rng.choice([250, len(whole)])))
            splice = rng.choice([splice, rng.randbytes(1), b""])
            end = start + rng.choice([0, 1, len(splice), len(splice), rng.randrange(40)])
        damaged[start:end] = splice
    return bytes(damaged)


def prepare(name, folder):
    """The sample's path and content. It is read once, as it must be sound."""
    path = Path(folder, name)
    TARGETS[name].write(path)
    TARGETS[name].read(path)
    return path, path.read_bytes()


def attempt(name, path, content):
    path.write_bytes(content)
    with suppress(BadInput):
        TARGETS[name].read(path)
