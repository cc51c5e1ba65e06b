"""`grouser fmea`: rates a worksheet of failure modes and their effects."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from grouser.tools.cli.output import AsJson, print_json, print_table, say, tell


def fmea(
    worksheet: Annotated[
        str, typer.Argument(help="A .csv or .xlsx file, or a bundled worksheet.")
    ] = "ardito",
    campaign: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A campaign's folder, to fill in what it measured."),
    ] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write .csv, .xlsx or .html; may be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Work out an FMEA's Action Priorities, and measure its ratings with a campaign."""
    from grouser.tools.campaign.results import read_results
    from grouser.tools.fmea import files
    from grouser.tools.fmea.measure import measure

    path = files.find_worksheet(worksheet)
    rows = files.read_worksheet(path)
    if word := files.guessed_text(path):
        tell(f'{path} is not UTF-8, so it was read as Western European: "{word}"')
        tell("If that looks wrong, save it as CSV UTF-8 or .xlsx, or set GROUSER_ENCODING.")
    if campaign is not None:
        results = read_results(campaign)
        if lacking := results.verdicts["not run"] + results.verdicts["crashed"]:
            tell(f"{lacking} of the campaign's {len(results.cases)} cases have no result")
        if unsound := sum(not case.sound for case in results.cases):
            tell(f"{unsound} of its cases are left out: their routes failed even with no fault")
        before, rows = rows, measure(rows, results)
        if all(old is new for old, new in zip(before, rows, strict=True)):
            tell("no single-fault case of the campaign matches any row's injected_as")
        elif idle := dict.fromkeys(r.injected_as for r in rows if r.injected_as and not r.measured):
            tell(f"no case matches these in injected_as: {'; '.join(idle)}")
    written = files.write_worksheet(rows, path.stem, out or (), path)
    rated = Counter[str](row.priority for row in rows)
    measured = sum(row.measured is not None for row in rows)
    if as_json:
        counts = {"priorities": {p: rated[p] for p in "HML"}, "measured": measured}
        sheet = [row.cells() for row in rows]
        print_json({"worksheet": path, **counts, "files": written, "rows": sheet})
        return
    header = ["id", "item", "failure mode", " S  O  D AP", "unmitigated", "mitigated"]
    table = []
    for row in rows:
        ratings: list[tuple[int, int, str | None]] = [(row.severity, row.detection, row.priority)]
        if m := row.measured:
            ratings += [(m.severity_before, m.detection_before, row.priority_before)]
            ratings += [(m.severity_after, m.detection_after, row.priority_after)]
        if m or row.priority == "H":
            cells = [f"{s:>2} {row.occurrence:>2} {d:>2} {p}" for s, d, p in ratings]
            table.append([row.id, row.item, row.failure_mode, *cells, "", ""][:6])
    if table:
        width = 6 if measured else 4
        print_table(header[:width], (line[:width] for line in table))
    tally = f"{rated['H']} high, {rated['M']} medium and {rated['L']} low"
    say(f"{len(rows)} failure modes, rated {tally}; {measured} measured.")
    say(f"Wrote {', '.join(map(str, written))}" if written else "--out writes the whole worksheet.")
