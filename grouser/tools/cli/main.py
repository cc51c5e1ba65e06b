"""The `grouser` command. Exit 0 is success, 1 is a goal not met, and 2 is bad input."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import grouser
from grouser.common.errors import BadInput
from grouser.common.files import unreadable
from grouser.tools.cli import (
    articulating,
    calibrate,
    campaign,
    console,
    entrapment,
    fmea,
    fuse,
    keys,
    operating,
    planning,
    recordings,
    running,
    soil,
    starting,
    watching,
)
from grouser.tools.cli.output import NotDone, complain, print_json

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command()(starting.new)
app.command()(running.run)
app.command()(running.check)
app.command()(running.report)
app.command()(operating.status)
app.command()(operating.estop)
app.command(context_settings={"ignore_unknown_options": True})(operating.goto)  # for -3,2,90
app.command()(operating.teleop)
app.command()(operating.resume)
app.command()(operating.clear)
app.command()(articulating.gait)
app.command(context_settings={"ignore_unknown_options": True})(articulating.bend)
app.command()(articulating.trench)
app.command()(calibrate.calibrate)
app.command()(keys.keys)
app.command()(console.console)
app.command()(watching.sniff)
app.command()(watching.record)
app.command()(watching.bridge)
app.command()(recordings.replay)
app.command()(recordings.export)
app.command()(planning.plan)
app.command()(fuse.fuse)
app.command()(soil.soil)
app.command()(soil.traction)
app.command()(campaign.campaign)
app.command()(fmea.fmea)
app.command()(entrapment.entrapment)


def _show_version(asked: bool) -> None:
    if asked:
        print(grouser.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Onboard software for planetary-style rovers."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        match sys.argv[1:]:  # Typer takes longer to parse a line than the stop takes
            case ["estop"]:
                operating.estop()
            case ["estop", folder] if not folder.startswith("-"):
                operating.estop(Path(folder))
            case _:
                app(prog_name="grouser")
    except SystemExit as ending:
        if ending.code == 2 and "--json" in sys.argv:
            print_json({"error": "the command line is not valid; standard error says why"})
        raise
    except (BadInput, NotDone) as error:
        _fail(error)
    except OSError as error:  # even asking whether a path exists fails, if it is too long
        if error.filename is None:
            raise
        _fail(unreadable(error.filename, error))


def _fail(error: BadInput | NotDone) -> None:
    complain(str(error))
    if "--json" in sys.argv:
        print_json({"error": str(error)})
    sys.exit(2 if isinstance(error, BadInput) else 1)
