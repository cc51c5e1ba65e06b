"""The command that looks for entrapment in a sensor log."""

from pathlib import Path
from typing import Annotated

import typer

from grouser.tools.cli.output import AsJson, print_json, print_table, say, tell


def entrapment(
    path: Annotated[Path, typer.Argument(metavar="LOG", help="A sensor log, as CSV.")],
    as_json: AsJson = False,
) -> None:
    """Find when a logged rover was entrapped or slipping, with the detector that runs on board."""
    from grouser.actors.entrapment.offline import judge_log, spells
    from grouser.hardware.sensor_log import read_sensor_log

    log, corrupt = read_sensor_log(path).plausible()
    if corrupt:
        tell(f"Cells that no sensor could have given were left out: {corrupt}.")
    judgements = judge_log(log)
    found = {state: spells(judgements, state) for state in ("entrapped", "slipping")}
    blind = sum(not judgement.checked for judgement in judgements) / len(judgements)
    if blind > 0.2:
        tell(f"For {blind:.0%} of the log, too little was measured to check the wheels against.")
    if as_json:
        print_json(found)
        return
    rows = sorted((*spell, state) for state, times in found.items() for spell in times)
    if rows:
        cells = ((f"{start:.1f}", f"{end:.1f}", state) for start, end, state in rows)
        print_table(("from (s)", "to (s)", "state"), cells)
    if not found["entrapped"]:
        say(f"It was not entrapped in these {judgements[-1].t - judgements[0].t:.1f} s.")
