"""Packs one campaign run with its input files, so that another computer can make it."""

import hashlib
from collections.abc import Callable
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Final

import msgspec
import yaml

import grouser
from grouser.common.files import unreadable
from grouser.hardware.maps import ros
from grouser.supervisor.mission.loading import Mission

CARRIED: Final = "carried:"
"""Begins a path that has been replaced by its file's name in `Trial.files`."""

BEHAVIOUR: Final = (
    "actors/**/*.py",
    "bus/**/*.py",
    "common/**/*.py",
    "hardware/**/*.py",
    "supervisor/**/*.py",
    "tools/campaign/exposure.py",
    "tools/campaign/observation.py",
    "tools/campaign/observer.py",
    "configs/actors.toml",
    "configs/can/*",
    "configs/soils/*",
)
"""The parts of Grouser that decide how a run goes."""


class Trial(msgspec.Struct, frozen=True):
    """`mission` is JSON, and `files` name what it reads, as digest/name. `rover` is watched.
    With `record_in`, the run leaves its usual folder there."""

    mission: bytes
    rover: str
    code: str
    files: tuple[str, ...] = ()
    record_in: str = ""

    @property
    def key(self) -> str:
        """The same for two trials only if all that goes into them is."""
        return _digest(msgspec.msgpack.encode(self))

    def unpack(self, contents: list[bytes], folder: Path) -> Mission:
        for name, content in zip(self.files, contents, strict=True):
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(content)

        def locate(text: str) -> str:
            return str(folder / text.removeprefix(CARRIED)) if text.startswith(CARRIED) else text

        data = _with_text(msgspec.json.decode(self.mission), locate)
        return msgspec.json.decode(msgspec.json.encode(data), type=Mission)


class Packer:
    """Reads each file once, so an edit during a campaign cannot reach half of its runs."""

    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self._names: dict[str, list[str]] = {}

    def pack(self, mission: Mission, rover: str) -> Trial:
        files: list[str] = []

        def carry(text: str) -> str:
            if text not in self._names:
                if not (text.startswith("/") and Path(text).is_file()):
                    return text
                self._names[text] = self._read(Path(text))
            files.extend(self._names[text])
            return CARRIED + self._names[text][0]

        anywhere = msgspec.structs.replace(mission, file=Path(mission.file).name)
        data = _with_text(msgspec.json.decode(msgspec.json.encode(anywhere)), carry)
        return Trial(msgspec.json.encode(data), rover, fingerprint(), tuple(dict.fromkeys(files)))

    def _read(self, path: Path) -> list[str]:
        try:
            files = _with_companions(path)
        except OSError as error:
            raise unreadable(path, error) from None
        folder = _digest(msgspec.msgpack.encode(files))
        self.contents |= {f"{folder}/{name}": content for name, content in files.items()}
        return [f"{folder}/{name}" for name in files]


def _with_companions(path: Path) -> dict[str, bytes]:
    """The file itself comes first. A ROS map is two, which are put side by side."""
    is_yaml = path.suffix.lower() in (".yaml", ".yml")
    if (description := path if is_yaml else ros.description_of(path)) is None:
        return {path.name: path.read_bytes()}
    keys = ros.read_description(description)
    image = description.parent / keys["image"] if is_yaml else path
    rewritten = yaml.safe_dump(keys | {"image": image.name}).encode()
    return {path.name: b"", description.name: rewritten, image.name: image.read_bytes()}


@cache
def fingerprint() -> str:
    """Of the code, so that runs made by different versions of it are never mixed."""
    package = Path(grouser.__file__).parent
    paths = [path for pattern in BEHAVIOUR for path in sorted(package.glob(pattern))]
    try:
        physics = version("mujoco-core")
    except PackageNotFoundError:
        physics = version("mujoco")
    return _digest(b"".join([physics.encode(), *(path.read_bytes() for path in paths)]))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _with_text(data: Any, change: Callable[[str], str]) -> Any:
    if isinstance(data, dict):
        return {key: _with_text(value, change) for key, value in data.items()}
    if isinstance(data, list):
        return [_with_text(value, change) for value in data]
    return change(data) if isinstance(data, str) else data
