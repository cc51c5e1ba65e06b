"""Renders a new rover's files from templates, checks them, and writes them without overwriting."""

import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final

import jinja2

from grouser.common.errors import BadInput
from grouser.common.files import unwritable
from grouser.common.settings import Invalid
from grouser.hardware.rover import make_rover
from grouser.hardware.spec.rover import Rover
from grouser.tools.new_rover.design import Design

KINDS: Final = ("rover", "mission", "campaign")

_TEMPLATES: Final = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
    finalize=lambda value: f"{value:.6g}" if isinstance(value, float) else value,
)


def render(design: Design, protocol: str, boards: Sequence[str]) -> dict[str, str]:
    """The text of each kind of file."""
    facts = {"design": design, "protocol": protocol, "boards": list(boards)}
    facts |= design.size._asdict() | design.layout._asdict() | {"axles": design.axles}
    return {
        kind: _align_comments(_TEMPLATES.get_template(f"{kind}.jinja.toml").render(facts))
        for kind in KINDS
    }


def _align_comments(text: str) -> str:
    """Puts the comments that follow a table's values in one column."""
    tables = []
    for table in text.split("\n\n"):
        lines = [line.partition("  # ") for line in table.split("\n")]
        width = max((len(value) for value, mark, _ in lines if mark), default=0)
        tables.append("\n".join(v.ljust(width) + mark + c if mark else v for v, mark, c in lines))
    return "\n\n".join(tables)


def described(texts: dict[str, str]) -> Rover:
    """Raises `BadInput` if the dimensions do not make a rover."""
    try:
        return make_rover(tomllib.loads(texts["rover"]))
    except Invalid as error:
        place = f"these flags give no usable {'.'.join(map(str, error.key)) or 'rover'}"
        raise BadInput(place, error.cause, error.fix) from None


def write(folder: Path, texts: dict[str, str]) -> dict[str, Path]:
    """All of the files, or none."""
    paths = {kind: folder / f"{kind}.toml" for kind in texts}
    made: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for kind, path in paths.items():
            with path.open("x", encoding="utf-8") as file:
                made.append(path)
                file.write(texts[kind])
    except OSError as error:
        for path in made:
            with suppress(OSError):
                path.unlink()
        if isinstance(error, FileExistsError):
            cause = "it is already there, so nothing was written"
            raise BadInput(error.filename, cause, "Name another folder.") from None
        raise unwritable(folder, error) from None
    return paths
