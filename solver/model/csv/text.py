"""From a file's bytes to rows of cells, and from cells to numbers."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman")
_DELIMITERS = ("\t", ";", "|", ",", " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# A spreadsheet's #N/A, #DIV/0! or #### is a broken value, and must not pass for a comment.
_COMMENT = re.compile(r"%|//|```|#(?!N/?[AV]$|[A-Z/0]+[!?]$|##+$)")
# Between blanks, a bracket belongs to the word before it.
_WORD = re.compile(r'"[^"]*"|(?:\s*\[[^\]]*\]|\s*\((?:[^()]|\([^()]*\))*\)|[^ \t])+')
_GROUPING = "' ’\u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_GROUPING}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d+|\.)?|[{decimal}]\d+)"
    return re.compile(rf"[-+−–]?{digits}(?:[eEdD][-+−]?\d+)?")


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    decimal: str.maketrans(
        {decimal: ".", "−": "-", "–": "-", "d": "e", "D": "e"}
        | dict.fromkeys(thousands + _GROUPING, "")
    )
    for decimal, thousands in ((".", ","), (",", "."))
}


class Fault(Exception):
    """What is wrong with the file, and on which line if it is one."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Row(NamedTuple):
    """A line that is not empty."""

    line: int
    cells: list[str]
    comment: bool


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def to_float(cell: str, decimal: str) -> float:
    """The value of a cell that matches `NUMBER[decimal]`."""
    return float(cell.translate(_PLAIN[decimal]))


def readings(data: bytes, encoding: str | None) -> Iterator[str]:
    """The file's text: once where the encoding is certain, else in each likely code page."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise Fault("it is a workbook or an archive. Save the table as CSV.")
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise Fault(f'the encoding "{encoding}" is unknown. Try "cp1252" or "utf-8".') from None
    except UnicodeError as error:
        if encoding is not None:
            raise Fault(f"it is not {encoding} ({error}). Pass the right encoding=.") from None
    else:
        yield text
        return
    # Digits are the same in every code page, so only the headings can tell them apart.
    for page in _CODE_PAGES:
        yield data.decode(page, errors="replace")
    from charset_normalizer import from_bytes

    for guess in islice(from_bytes(data[:65536]), 5):
        yield data.decode(guess.encoding, errors="replace")


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    if delimiter == " ":
        split = ((n, _WORD.findall(line.strip())) for n, line in enumerate(lines, 1))
        numbered = ((n, [cell.strip('"') for cell in cells]) for n, cells in split)
    else:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        numbered = ((reader.line_num, cells) for cells in reader)
    try:
        for line, cells in numbered:
            cells = [cell.strip() for cell in cells]
            comment = bool(cells and _COMMENT.match(cells[0]))
            if comment and (cells[0] != "#" or delimiter == " "):
                cells[0] = cells[0].lstrip("#%/` ")
                cells = cells[1:] if delimiter == " " and not cells[0] else cells
            if any(cells):
                yield Row(line, cells, comment)
    except csv.Error as error:
        raise Fault(f"{error}. Look for a quotation mark that is not closed.") from None


def _merit(text: str, delimiter: str) -> tuple[int, int]:
    """How many rows hold two numbers or more, and how few digits those leave in other cells."""
    rows = others = 0
    for row in islice(_split(text, delimiter), 500):
        words = [cell for cell in row.cells if not is_number(cell)]
        if len(row.cells) - len(words) > 1 and not row.comment:
            rows = rows + 1
            others = others + sum(map(str.isdigit, "".join(words)))
    return rows, -others


def rows_of(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the delimiter, where " " is any run of blanks."""
    text = text.translate(_INVISIBLE | _FULL_WIDTH)
    if "\0" in text:
        raise Fault("it is not a text file. Save the table as CSV, or pass encoding=.")
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        delimiter = delimiter or hint[1]
        text = text[hint.end() :]
    if delimiter is None:
        sample = text[:100_000]
        delimiter = max(_DELIMITERS, key=lambda candidate: _merit(sample, candidate))
        if not _merit(sample, delimiter)[0]:
            delimiter = max(_DELIMITERS[:-1], key=sample.count)
    return list(_split(text, delimiter)), delimiter
