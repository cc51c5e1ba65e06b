"""A folder of CURVE keys: the allow-list, and this host's own secrets.

`rovers/NAME.key` and `operators/NAME.key` are public. `NAME.key_secret` stays on its owner's host.
All are ZeroMQ certificates, which `zmq.auth.load_certificate` reads.
"""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Final, Literal, NamedTuple, get_args

import zmq

from grouser.common.errors import BadInput
from grouser.common.files import from_home, read_text, unwritable
from grouser.common.stored import require_version

VARIABLE: Final = "GROUSER_KEYS"
NAME: Final = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
VERSION: Final = 1
MAX_FILE_BYTES: Final = 16 * 1024

Role = Literal["rover", "operator"]
ROLES: Final[tuple[Role, ...]] = get_args(Role)


class Holder(NamedTuple):
    role: Role
    name: str


class Pair(NamedTuple):
    """Both are Z85 text."""

    public: bytes
    secret: bytes


def chosen_folder() -> Path | None:
    """The folder that the user has named. Naming one turns keys on for loopback too."""
    return from_home(given).absolute() if (given := os.environ.get(VARIABLE)) else None


def default_folder() -> Path:
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return chosen_folder() or config.absolute() / "grouser" / "keys"


class Keys:
    """Nothing is cached, so a key that is removed from the folder is no longer allowed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def public_file(self, holder: Holder) -> Path:
        return self.folder / f"{holder.role}s" / f"{holder.name}.key"

    def secret_file(self, name: str) -> Path:
        return self.folder / f"{name}.key_secret"

    def holders(self) -> list[Holder]:
        files = [(role, f) for role in ROLES for f in sorted(self.folder.glob(f"{role}s/*.key"))]
        return [Holder(role, file.stem) for role, file in files if NAME.fullmatch(file.stem)]

    def allowed(self) -> dict[bytes, Holder]:
        """By public key. One that is unreadable, or is listed twice, allows nobody."""
        found: dict[bytes, list[Holder]] = {}
        for holder in self.holders():
            with suppress(BadInput):
                found.setdefault(self.public(holder), []).append(holder)
        return {key: holders[0] for key, holders in found.items() if len(holders) == 1}

    def check(self) -> None:
        """Raises `BadInput` for each mistake that `allowed` passes over."""
        seen: dict[bytes, Holder] = {}
        for holder in self.holders():
            if (first := seen.setdefault(self.public(holder), holder)) != holder:
                cause = f"it holds the same key as {self.public_file(first)}"
                raise BadInput(self.public_file(holder), cause, "Give each a key of its own.")

    def public(self, holder: Holder) -> bytes:
        return _read(self.public_file(holder), "public-key", holder)

    def pair(self, holder: Holder) -> Pair:
        file = self.secret_file(holder.name)
        secret = _read(file, "secret-key", holder)
        if file.stat().st_mode & 0o077:
            raise BadInput(file, "other users can get at this secret", "Run chmod 600 on it.")
        if (public := zmq.curve_public(secret)) != self.public(holder):
            cause = f"it does not belong with {self.public_file(holder)}"
            raise BadInput(file, cause, "Copy both again from where they were made.")
        return Pair(public, secret)

    def own(self) -> Holder:
        """Whom this host's commands speak as: an operator, or failing that a rover."""
        mine = [holder for holder in self.holders() if self.secret_file(holder.name).exists()]
        if not mine:
            fix = f"Make one with `grouser keys --operator NAME`, or set {VARIABLE} to its folder."
            raise BadInput(self.folder, "this link needs a key, and there is no secret here", fix)
        return min(mine, key=lambda holder: holder.role != "operator")

    def require_free(self, name: str) -> None:
        if not NAME.fullmatch(name):
            raise BadInput(name, "it cannot be a key's name", "Use up to 32 letters, digits, _, -.")
        for file in (self.secret_file(name), *(self.public_file(Holder(r, name)) for r in ROLES)):
            if os.path.lexists(file):
                raise BadInput(file, "it already exists", "Choose another name, or remove it.")

    def make(self, holder: Holder) -> None:
        """Never replaces a key. The secret is private from the moment that its file exists."""
        self.require_free(holder.name)
        public, secret = (key.decode() for key in zmq.curve_keypair())
        text = f'metadata\n    version = "{VERSION}"\ncurve\n    public-key = "{public}"\n'
        files = (
            (self.secret_file(holder.name), 0o600, f'{text}    secret-key = "{secret}"\n'),
            (self.public_file(holder), 0o644, text),
        )
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.public_file(holder).parent.mkdir(exist_ok=True)
            for path, mode, content in files:
                path.touch(mode, exist_ok=False)
                path.write_text(content)
        except OSError as error:
            raise unwritable(self.folder, error) from None


def _read(file: Path, field: str, holder: Holder) -> bytes:
    fix = f"Copy it here, or make it with `grouser keys --{holder.role} {holder.name}`."
    if not os.path.lexists(file):
        raise BadInput(file, "this link needs keys, and this one is missing", fix)
    pattern = rf"""^\s*{field}\s*=\s*["']([0-9A-Za-z.:+=^!/*?&<>()\[\]{{}}@%$#-]{{40}})["']"""
    text = read_text(file, MAX_FILE_BYTES)
    if stated := re.search(r"""^\s*version\s*=\s*["'](\d+)["']""", text, re.MULTILINE):
        require_version(file, stated[1], VERSION)
    if found := re.search(pattern, text, re.MULTILINE):
        return found[1].encode()
    raise BadInput(file, f"it holds no {field} of 40 characters", fix)
