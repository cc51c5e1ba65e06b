"""`grouser keys`: making and listing the keys that links between hosts need."""

from pathlib import Path
from typing import Annotated

import typer

from grouser.common.errors import BadInput
from grouser.tools.cli.output import AsJson, print_json, print_table, say


def keys(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[DIR]", help="The default is $GROUSER_KEYS, or ~/.config/grouser/keys."
        ),
    ] = None,
    rovers: Annotated[
        list[str] | None,
        typer.Option("--rover", metavar="NAME", help="Make this rover's key; may be repeated."),
    ] = None,
    operators: Annotated[
        list[str] | None,
        typer.Option("--operator", metavar="NAME", help="Make a key that may drive; likewise."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make keys for rovers and operators, and list those that are allowed."""
    from grouser.bus.link.keys import VARIABLE, Holder, Keys, default_folder

    ring = Keys(folder.absolute() if folder else default_folder())
    new = [Holder("rover", name) for name in rovers or ()]
    new += [Holder("operator", name) for name in operators or ()]
    for index, holder in enumerate(new):
        ring.require_free(holder.name)
        if any(earlier.name == holder.name for earlier in new[:index]):
            raise BadInput(holder.name, "it is named twice", "Give each key a name of its own.")
    for holder in new:
        ring.make(holder)
    ring.check()
    rows = [
        (each.name, each.role, ring.public(each).decode(), ring.secret_file(each.name).exists())
        for each in ring.holders()
    ]
    if as_json:
        names = ("name", "role", "public_key", "secret_here")
        listed = [dict(zip(names, row, strict=True)) for row in rows]
        print_json({"folder": ring.folder, "keys": listed})
    elif not rows:
        say(f"{ring.folder} holds no keys. Make them with --rover NAME and --operator NAME.")
    else:
        say(str(ring.folder))
        cells = ((*row, "here" * has_secret) for *row, has_secret in rows)
        print_table(("name", "role", "public key", "secret"), cells)
        if new:
            say("Copy rovers/ and operators/ to every host, and each .key_secret only to its own.")
        if ring.folder != default_folder():
            say(f"To use these, set {VARIABLE} to this folder.")
