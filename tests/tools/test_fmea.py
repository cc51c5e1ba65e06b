import csv
import itertools
import json
import re

import openpyxl
import pytest
from msgspec.structs import replace

from grouser.common.errors import BadInput
from grouser.hardware.sim.faults import fault_modes
from grouser.tools.campaign.observation import Finding
from grouser.tools.campaign.results import FaultResult, Results
from grouser.tools.fmea.files import find_worksheet, guessed_text, read_worksheet, write_worksheet
from grouser.tools.fmea.measure import ROUTE_LOST, _stands_for, measure
from grouser.tools.fmea.priority import action_priority
from tests.support.campaigns import case, judged, made_up
from tests.support.live import grouser

BUNDLED = find_worksheet("ardito")
HEADER = "item,failure_mode,severity,occurrence,detection"
MOTOR = "wheel.front_left.motor"


@pytest.fixture(scope="module")
def rows():
    return read_worksheet(BUNDLED)


def results_of(*cases):
    return Results(grouser="0", campaign="trial", cases=list(cases))


def test_action_priority_is_the_handbooks_for_every_rating(shared):
    def span(text):
        ends = [int(number) for number in re.findall(r"\d+", text)]
        return range(ends[0], ends[-1] + 1)

    table = {}
    with (shared / "reference" / "action_priority.csv").open() as file:
        for row in csv.DictReader(file):
            for column in list(row)[2:]:
                ratings = span(row["severity"]), span(row["occurrence"]), span(column)
                table |= dict.fromkeys(itertools.product(*ratings), row[column])
    assert len(table) == 1000
    assert {ratings: action_priority(*ratings) for ratings in table} == table


def test_the_ratings_are_the_thesis(shared, rows):
    text = next((shared / "papers").glob("000_*.txt")).read_text().replace("*", "")
    pattern = r"Severity: (\d+).*?Occurr?ency: (\d+).*?Detection index: (\d+).*?Priority: ([LMH])"
    theirs = re.findall(pattern, text, re.DOTALL)
    assert [(r.severity, r.occurrence, r.detection) for r in rows] == [
        tuple(map(int, found[:3])) for found in theirs
    ]
    differing = [r for r, found in zip(rows, theirs, strict=True) if r.priority != found[3]]
    assert [(r.severity, r.occurrence, r.detection, r.priority) for r in differing] == [
        (8, 2, 10, "M")
    ]


def test_each_of_arditos_faults_has_one_row(rows, ardito):
    for component, modes in fault_modes(ardito).items():
        for mode in modes:
            fault = FaultResult(component=component, mode=mode, at=0, status="named")
            own = [row for row in rows if _stands_for(fault, row.injected_as)]
            assert len(own) == (component != "tracker"), (component, mode)


def test_a_row_gets_its_worst_single_fault(tmp_path, rows):
    quick, slow = (Finding(t, MOTOR, "seized", mitigation="open_clutch") for t in (6.6, 6.9))
    stopped = made_up(slow, reached=0, at_rest=7.4)
    results = results_of(
        judged(tmp_path, case(MOTOR), made_up(quick), made_up(quick, overturned=True)),
        judged(tmp_path, case(MOTOR), stopped, made_up(slow)),
        judged(tmp_path, case("imu", "tracker"), made_up(exposures=[6.4, 7.4])),
        judged(tmp_path, case("steering.front_left.motor"), made_up(exposures=[None])),
        judged(tmp_path, case(MOTOR), stopped, stopped, fault_free=made_up(reached=0)),
    )
    (row,) = [row for row in measure(rows, results) if row.measured]
    found = row.measured
    assert replace(row, measured=None) == rows[0]
    assert (found.cases, found.severity_before, found.severity_after) == (2, 10, 8)
    assert (found.named_in, found.safe_in, found.adverse_effect) == (0.5, 1.0, ROUTE_LOST)
    assert (found.software_trigger, found.software_action) == ("motor: seized", "open clutch")


@pytest.mark.parametrize(
    ("findings", "rating"),
    [
        ([[Finding(7, MOTOR)]], 2),
        ([[Finding(7, MOTOR, alternatives=("wheel.front_left.gearbox",))]], 3),
        ([[Finding(7, MOTOR)], [Finding(9, MOTOR)]], 4),
        ([[Finding(7, "wheel.front_left", isolated=False)]], 5),
        ([[Finding(7, MOTOR)], []], 7),
        ([[]], 10),
    ],
)
def test_measured_detection(tmp_path, rows, findings, rating):
    cases = [judged(tmp_path, case(MOTOR), made_up(*each), made_up()) for each in findings]
    found = measure(rows, results_of(*cases))[0].measured
    assert (found.detection_before, found.detection_after) == (10, rating)


AWKWARD = [
    *("=1+1", "+x", "-3", "@SUM(A1)", "'=a", "''+b", "'plain", "# 4", "#N/A", "007", "1/2"),
    *('a, "b"; c', "two\nlines", "Größe ✓", "<script>x</script>", "bell\x07", "_x0007_"),
]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_text_stays_text_and_comes_back(tmp_path, rows, suffix):
    results = results_of(judged(tmp_path, case(MOTOR), made_up(Finding(7, MOTOR))))
    ours = [
        replace(row, id=text, item=text, other={"=owner": text})
        for row, text in zip(measure(rows, results), AWKWARD, strict=False)
    ]
    path, page = tmp_path / f"sheet.{suffix}", tmp_path / "sheet.html"
    write_worksheet(ours, "<b>", [path, page], BUNDLED)
    assert read_worksheet(path) == ours
    assert not re.search("<script|<b> ·", page.read_text())
    if suffix == "xlsx":
        book = openpyxl.load_workbook(path)
        assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
        assert book["Interaction"].max_row == 2
    else:
        for file in (path, tmp_path / "sheet-interaction.csv"):
            with file.open(encoding="utf-8-sig", newline="") as lines:
                assert not [
                    c for row in csv.reader(lines) for c in row if c.startswith(tuple("=+-@"))
                ]


def test_every_visible_sheet_is_read(tmp_path):
    book = openpyxl.Workbook()
    for title in ("Old", "Mobility", "Arm"):
        sheet = book.create_sheet(title)
        sheet.append(["Item", "Failure mode", "Severity (S)", "Occurrence (O)", "Detection (D)"])
        sheet.append([title, "Breaks", 9, 4, 7])
    book["Old"].sheet_state = "hidden"
    book.save(path := tmp_path / "rover.xlsx")
    assert [row.item for row in read_worksheet(path)] == ["Mobility", "Arm"]


def test_no_text_of_a_csv_is_taken_for_a_comment_or_a_unit(tmp_path):
    (path := tmp_path / "w.csv").write_text(
        "Winch,rev B,by,the,whole,team,of,two,dozen,people\n"
        '#,Component,"Failure\nmode",S,O,D,Cost,Cost (s),action\n'
        "# a comment\n"
        '# 1,Drum,Cracks,9,4,7,2,3,"Tests:\n# 1 stall"\n'
    )
    [row] = read_worksheet(path)
    assert row.other == {"#": "# 1", "Cost": "2", "Cost (s)": "3"}
    assert row.action == "Tests:\n# 1 stall"
    write_worksheet([row], "w", [tmp_path / "again.csv"], path)
    assert read_worksheet(tmp_path / "again.csv") == [row]


def test_comments_and_a_row_of_units_are_passed_over(tmp_path):
    (path := tmp_path / "w.csv").write_text(
        f"# Columns: id, {HEADER}\n{HEADER}\n-,-,-,-,-\n# Drive, reviewed in May\n"
        "# Hall,dead,9,9,9\nDrum,Cracks,9,4,7\n"
    )
    assert [row.item for row in read_worksheet(path)] == ["Drum"]


def test_a_workbook_as_an_engineer_lays_it_out(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover sheet"])
    sheet = book.create_sheet("DFMEA")
    sheet.append(["Winch, revision B"])
    sheet.append(["Component", "Failure Mode", "S", "O", "D", "AP", "Owner"])
    sheet.append(["Drum", "Cracks", 9, 4.0, "7 ", "L", "Workshop"])
    sheet.append([None, "Slips", 3, 2, 2])
    sheet.merge_cells("A3:A4")
    book.save(path := tmp_path / "winch.xlsx")
    found = [(row.item, row.priority, row.other) for row in read_worksheet(path)]
    assert found == [("Drum", "H", {"Owner": "Workshop"}), ("Drum", "L", {"Owner": None})]
    sheet["G3"] = "=A3"
    book.save(path)
    with pytest.raises(BadInput, match="row 3: the formula in G3 has no stored value"):
        read_worksheet(path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("w.csv", f"{HEADER}\na,b,8,2,2\na,b,11,2,2", 'w.csv:3: severity is "11"'),
        ("w.csv", f"{HEADER}\na,b,8,2.5,2", "a whole number from 1 to 10"),
        ("w.csv", f"{HEADER}\na,b,8,2,", "detection is empty"),
        ("w.csv", f"{HEADER}\n,b,8,2,2", "item is empty"),
        ("w.csv", "item,failure_mode,S,O\na,b,8,2", 'no column "detection"'),
        ("w.csv", f"{HEADER},S\na,b,8,2,2,7", 'two columns are "severity"'),
        ("w.csv", f"{HEADER},version\na,b,8,2,2,2", "newer Grouser"),
        ("w.csv", f"{HEADER},measured\na,b,8,2,2,yes", "cases is empty"),
        ("w.csv", f"{HEADER},severity_after\na,b,8,2,2,3", "not measured, but has severity_after"),
        ("w.csv", f"{HEADER},\na,b,8,2,2,a note", "which has no heading"),
        ("w.xlsx", HEADER, "not an Excel workbook"),
    ],
)
def test_mistakes(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(BadInput) as refusal:
        read_worksheet(tmp_path / name)
    assert words in str(refusal.value)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_guessed_encoding_is_owned_up_to(tmp_path, encoding):
    text = f"{HEADER}\nGehäuse,b,8,2,2".replace(",", ";")
    (path := tmp_path / "w.csv").write_text(text, encoding)
    assert read_worksheet(path)[0].item == "Gehäuse"
    assert guessed_text(path) == ("Gehäuse" if encoding == "cp1252" else None)


def test_the_command(tmp_path):
    done = grouser("fmea", "--out", "a.csv", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["priorities"] == {"H": 8, "M": 56, "L": 32}
    before = (tmp_path / "a.csv").read_bytes()
    refused = grouser("fmea", "a.csv", "--out", "b.html", "--out", "./a.csv", cwd=tmp_path)
    assert (refused.returncode, "the worksheet being read" in refused.stderr) == (2, True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
