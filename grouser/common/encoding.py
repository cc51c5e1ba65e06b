"""Detects a text file's encoding, Unicode or a Windows code page, and decodes it."""

import codecs
import os
import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Final, Literal, NamedTuple

from grouser.common.errors import BadInput

VARIABLE: Final = "GROUSER_ENCODING"
"""Names the code page of any file that is not Unicode."""

_BYTE_ORDER_MARKS: Final = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMPRESSED: Final = (b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
_WORKBOOKS: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SNIFFED_BYTES: Final = 4096
_SNIFFED_WORDS: Final = 1000

_WESTERN: Final = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))
"""As Windows reads it, with no byte refused."""
_NOT_WESTERN: Final = re.compile(
    rb"[\x81\x83\x88\x8d\x8f\x90\x9d]"  # unused or rare there, and common in Japanese
    rb"|[\xa1-\xff]{3}"  # a word of another alphabet
    rb"|[A-Za-z][\xb3\xb9\xbe][a-z]"  # a Polish or Slovak letter
)
_CODE_PAGES: Final = ("cp1250", "cp1251", "cp932", "cp936", "cp949")
_BEYOND_ASCII: Final = re.compile(rb"[\x80-\xff]+")


class Decoded(NamedTuple):
    """Digits, Latin letters and punctuation are the same in every code page, so only other
    letters can be in doubt. `code_page` says whether it was `known`, taken to be `western` by the
    look of the words, or is `unknown`."""

    text: str
    code_page: Literal["known", "western", "unknown"] = "known"

    def legible(self, words: str) -> bool:
        """Whether this part of the text can be relied on."""
        return self.code_page != "unknown" or words.isascii()


def illegible(words: str) -> tuple[str, str]:
    """The cause and the fix, for words that are not `legible`."""
    at = next(at for at, letter in enumerate(words) if not letter.isascii())
    word = re.split(r'[ "\n]', words[at : at + 24])[0]
    raw = bytes(max(_WESTERN.find(letter), 0) for letter in word)
    readings = []
    for name in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings.append(f'"{raw.decode(name)}" in {name}')
    cause = "the file is not Unicode, and its code page cannot be told"
    cause += f": this may be {' or '.join(readings)}" if readings else ""
    return cause, f"Save it as UTF-8, or set {VARIABLE} to its code page."


def decode(path: Path, raw: bytes) -> Decoded:
    """Every line then ends with a line feed. `path` is for errors."""
    if raw.startswith(_COMPRESSED):
        raise BadInput(path, "not a text file, but a compressed one", "Unpack it first.")
    if raw.startswith(_WORKBOOKS):
        cause = "not a text file, but a workbook or an archive"
        raise BadInput(path, cause, "Save it as text, or unpack it.")
    text, code_page = _as_text(path, raw)
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if (zero := text.find("\0")) >= 0:
        if line := text.count("\n", 0, zero) if text.count("\0") == len(text) - zero else 0:
            cause = "it ends in zero bytes, as after a power cut"
            raise BadInput(f"{path}:{line + 1}", cause, "Remove this last line.")
        raise BadInput(path, "not a text file", "Check that it is the right file.")
    return Decoded(text, code_page)


def _as_text(path: Path, raw: bytes) -> Decoded:
    if marked := _marked_encoding(raw):
        return _strictly(path, raw, marked, "not Unicode text")
    with suppress(UnicodeDecodeError):
        return Decoded(raw.decode())
    if stated := os.environ.get(VARIABLE):
        try:
            return _strictly(path, raw, stated, f"neither UTF-8 nor {stated}")
        except LookupError:
            raise BadInput(VARIABLE, f'"{stated}" is not known', "Give one like cp1251.") from None
    if _mostly_utf8(raw):
        strays = {0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}
        return Decoded(raw.decode(errors="surrogateescape").translate(strays), "western")
    text = codecs.charmap_decode(raw, "strict", _WESTERN)[0]
    return Decoded(text, "unknown" if _NOT_WESTERN.search(raw) else "western")


def _marked_encoding(raw: bytes) -> str | None:
    """Digits and Latin letters leave every other byte of UTF-16 zero."""
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    even, odd = raw[0:_SNIFFED_BYTES:2], raw[1:_SNIFFED_BYTES:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _strictly(path: Path, raw: bytes, encoding: str, cause: str) -> Decoded:
    try:
        return Decoded(raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}:{line}", cause, "Save the file as UTF-8.") from None


def _mostly_utf8(raw: bytes) -> bool:
    """As when a line from another program has been added: what is not UTF-8 is single letters."""
    runs = [run[0] for run in islice(_BEYOND_ASCII.finditer(raw), _SNIFFED_WORDS)]
    strays = [run for run in runs if run.decode(errors="ignore").encode() != run]
    return 2 * len(strays) <= len(runs) and all(len(run) == 1 for run in strays)
