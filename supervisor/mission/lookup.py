"""Resolves a bundled name, such as `ardito`, or a path to a file."""

import re
from collections.abc import Sequence
from pathlib import Path

from grouser import configs
from grouser.common.errors import BadInput, suggest
from grouser.common.files import from_home


def find(name: str, kinds: Sequence[str], folder: Path = Path()) -> Path:
    """A bare name such as `ardito` is a bundled file, and anything else is a path from `folder`."""
    bundled = {stem: path for kind in kinds for stem, path in configs.bundled(kind).items()}
    path = bundled.get(name) or folder / from_home(name)
    if not path.exists() and re.fullmatch(r"[\w-]+", name):
        cause = "no such file, and nothing bundled has that name"
        raise BadInput(name, cause, suggest(name, bundled))
    return path
