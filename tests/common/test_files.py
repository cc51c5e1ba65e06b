"""Encodings, and things that are given as files and are none."""

import os
import subprocess
from pathlib import Path

import pytest

from grouser.bus.recording.file import Recording
from grouser.common import files
from grouser.common.encoding import VARIABLE
from grouser.common.errors import BadInput
from grouser.common.files import read_text, write_atomically
from grouser.common.tables import read_records, read_table
from grouser.hardware.maps import load_map

FOREIGN = {
    "cp1250": "Koło się ślizga",
    "cp1251": "Колесо",
    "cp1253": "Τροχός",
    "cp932": "モーター 表",
    "cp936": "车轮电机",
    "cp949": "바퀴 모터",
}


def notes(path):
    return [row[1] for _, row in read_records(path, lambda row: "note" in row)][1:]


@pytest.mark.parametrize("code_page", FOREIGN)
def test_an_unknown_code_page_matters_only_to_words(tmp_path, monkeypatch, code_page):
    words = FOREIGN[code_page]
    (path := tmp_path / "a.csv").write_text(f"{words}\nt;note\n0,5;{words}\n2;b\n", code_page)
    table = read_table(path, ["t"])
    assert table.numbers("t").tolist() == [0.5, 2]
    with pytest.raises(BadInput, match=f":3: .* code page cannot be told.*{VARIABLE}"):
        notes(path)
    monkeypatch.setenv(VARIABLE, code_page)
    assert notes(path) == [words, "b"]


@pytest.mark.parametrize("words", ["Größe „Spaß“", "direção", "créé à 5 °C ± 2 µs", "Ääni"])
def test_western_words_are_read_unasked(tmp_path, words):
    (path := tmp_path / "a.csv").write_text(f"t,note\n1,{words}\n", "cp1252")
    assert notes(path) == [words]


def test_a_stray_letter_does_not_spoil_utf8(tmp_path):
    (path := tmp_path / "a").write_bytes("Größe ✓ ".encode() + "café".encode("cp1252"))
    assert read_text(path, 100) == "Größe ✓ café"


def test_a_stated_code_page_is_only_for_what_is_not_unicode(tmp_path, monkeypatch):
    monkeypatch.setenv(VARIABLE, "cp9999")
    (path := tmp_path / "a").write_text("é", "utf-8")
    assert read_text(path, 100) == "é"
    path.write_text("é", "cp1252")
    with pytest.raises(BadInput, match='"cp9999" is not known'):
        read_text(path, 100)


@pytest.mark.parametrize("read", [read_table, load_map, lambda path: list(Recording(path))])
def test_what_is_no_file_is_not_waited_for(tmp_path, monkeypatch, read):
    monkeypatch.setattr(files, "PIPE_PATIENCE", 0.01)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "run" / "bus.mcap").mkdir(parents=True)
    for path, cause in (("pipe", "a pipe"), ("run", "a directory"), ("/dev/zero", "a device")):
        with pytest.raises(BadInput, match=cause):
            read(tmp_path / path)


def test_a_pipe_with_a_slow_writer_is_read_and_an_endless_one_refused(monkeypatch):
    monkeypatch.setattr(files, "PIPE_PATIENCE", 0.01)
    with subprocess.Popen("sleep 0.1; echo late", shell=True, stdout=subprocess.PIPE) as slow:
        assert read_text(Path(f"/dev/fd/{slow.stdout.fileno()}"), 100) == "late\n"
    with (
        subprocess.Popen("yes", stdout=subprocess.PIPE) as endless,
        pytest.raises(BadInput, match="larger than 100 bytes"),
    ):
        read_text(Path(f"/dev/fd/{endless.stdout.fileno()}"), 100)


def test_the_longest_name_can_be_written(tmp_path):
    write_atomically(path := tmp_path / ("é" * 127), b"whole")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [path.read_bytes()] == [b"whole"]


def test_only_a_file_is_ever_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(OSError, match="a device or a pipe"):
        write_atomically(path, b"")
    assert path.is_fifo()
