import numpy as np
import pytest

from grouser.common import tables
from grouser.common.errors import BadInput
from grouser.common.files import read_text
from grouser.common.tables import read_table

CLEAN = "t,wheel_speed,note\n0,1.234,café\n0.5,,\n1234.5,-2,b\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def read(content, required=("t",)):
        path = tmp_path / "a.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, required)

    return read


@pytest.mark.parametrize("required", [(), ("t",)])
@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\r\n,,\r\n\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("t,wheel_speed", " T [s],Wheel Speed (m/s)"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-2", "\N{MINUS SIGN}2"),
        CLEAN.replace("0.5,,", "# a pause\n0.5,N/A"),
        "# " + CLEAN,
        CLEAN.replace("note\n", "note\nseconds,m s-1,-\n"),
        CLEAN.replace("note\n", "note\n[s],m/s,text\n"),
        CLEAN.replace("1234.5", "1'234.5").replace("0.5", "\uff10\uff0e\uff15"),
        EUROPEAN.replace("1234", "1 234"),
        'Field day, "north yard\n\n' + CLEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1234", "1.234"),
    ],
)
def test_every_way_of_saving_a_table_reads_the_same(table, content, required):
    read = table(content, required)
    assert read.columns == ("t", "wheel_speed", "note")
    assert read.times("t").seconds.tolist() == [0, 0.5, 1234.5]
    np.testing.assert_array_equal(read.numbers("wheel_speed"), [1.234, np.nan, -2])
    assert read._cells["note"].tolist() == ["café", "", "b"]


def test_a_comment_that_names_the_columns_is_not_the_header(table):
    assert table("# t, x, and more, from the yard\nt,x\n1,2\n").columns == ("t", "x")


def test_another_column_does_not_change_the_decimal_mark(table):
    assert table('t,note\n0.5,"1,2"\n1.234,\n').numbers("t").tolist() == [0.5, 1.234]


def test_a_long_pause_is_not_a_step_back(table):
    hours = table("t\n08:00:00\n21:00:00\n02:00:00\n").times("t").seconds / 3600
    assert hours.tolist() == [0, 13, 18]


def test_rows_know_their_lines(table):
    assert table('Title\nt,note\n\n1,"two\nlines"\n2,\n').lines.tolist() == [4, 6]


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-03-01T12:59:59.5Z", "2024-03-01T14:00:01+01:00"),
        ("2024/3/1 12:59:59.5 UTC", "2024/3/1 13:00:01 UTC"),
        ("01.03.2024 23:59:59,5", "02.03.2024 00:00:01"),
        ("3/12/2024 11:59:59.5 PM", "3/13/2024 12:00:01 AM"),
        ("01/03/24 9:00:00", "01/03/24 9:00:01.5"),
        ("05-Mar-2024 23:59:59.5", "06-Mar-2024 00:00:01"),
        ("May 31, 2024 11:59:59.5 PM", "June 1, 2024 12:00:01 AM"),
        ("20240301T125959.5", "20240301T130001"),
        ("9:59:59.5", "10:00:01"),
        ("23:59:59.5", "0:00:01"),
        ("59:59.5", "00:01.0"),
        ("24-03-05 9:00:00", "24-03-05 9:00:01.5"),
    ],
)
def test_dates_are_seconds_from_the_earliest(table, dates):
    assert table("t;x\n{1};0\n{0};0".format(*dates)).times("t").seconds.tolist() == [1.5, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,x\n1,2\n0,5,3\n", r":3: 3 cells under 2 headers"),
        ('t,x\n"1,234",2\n', r":2: t '1,234' may have a decimal mark or a thousands"),
        ("t;x\n0,5;0.5\n1.234;1\n", r":3: t '1.234' may have a decimal mark"),
        ("t,x\n01/02/2024,1\n02/02/2024,1\n", r":3: .* the day, the month or the year first"),
        ("t,x\n24-03-05 23:00,1\n24-03-06 01:00,1\n", r":3: .* or the year first"),
        ("t,x\n12:30,1\n12:31,1\n", r":2: t '12:30' may be hours or minutes"),
        ("t,x\n1_0,2\n", "'1_0' is not a number"),
        ("t;note\n1.234;0,5\n", r":2: t '1.234' may have a decimal mark"),
        ("t,x\n100,2\n101,2\n10", ":4: the last line is cut short"),
        ("t,x\nticks,m\n1,2", "'t' is in another unit, 'ticks'"),
        ("t (m),x\n1,2", "'t' is in another unit, 'm'"),
        ("t,x\n2024-01-01,1\n2024-13-01,1\n", r":3: .* not a date"),
        ("t,x\n1,2\n\x1b[2J,2\n", r":3: t '\\x1b\[2J' is not a number"),
        ("t,x\n1e999,2\n", r":2: .* infinite"),
        ('t,x\n1,"2\n3,4\n', r":2: a quote is not closed"),
        ("time,x\n1,2\n", r":1: no column t among 'time', 'x'"),
        ("t,T\n1,2\n", "two columns"),
        ("t,x\n", "no rows"),
        ("\n", "empty"),
        (b"t,x\n1,1\n2,\0\0\0", ":3: it ends in zero bytes, as after a power cut"),
        (b"\x1f\x8b\x08\0", "a compressed one. Unpack it"),
        ("t,x\nms,m\n1,2", "'t' is in another unit, 'ms'"),
        ("t,x\n-,-\n1,2\nx,3", ":4: t 'x'"),
        (b"PK\x03\x04\0\0\0\0", "not a text file"),
        pytest.param("t" + ",x" * 2000, "columns", id="wide"),
        pytest.param("t\n" + "1" * 200_000, ":2: a line of more than", id="long"),
        pytest.param("t" + "," * 900 + "\n1" * 100_000, "too many", id="many"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_line(table, content, message):
    with pytest.raises(BadInput, match=message):
        table(content).times("t")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(tables.MAX_BYTES + 1)
    with pytest.raises(BadInput, match="larger than"):
        read_table(tmp_path / "a.csv")


def test_a_byte_order_mark_is_believed(tmp_path):
    (tmp_path / "a").write_bytes(b"\xef\xbb\xbfcaf\xe9")
    with pytest.raises(BadInput, match="not Unicode"):
        read_text(tmp_path / "a", 100)
