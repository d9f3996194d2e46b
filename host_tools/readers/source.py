"""A text file or a workbook as numbered rows of fields. The one place that opens input."""

import codecs
import csv
import re
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from host_tools.errors import InputError
from host_tools.readers.columns import QUANTITIES, squash
from host_tools.readers.numbers import is_number, tidy
from host_tools.readers.options import ReadOptions

Line = tuple[int, list[str]]

HEAD_ROWS = 500
MAX_LINE_CHARS = 50_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SPACES = re.compile(r"\s+(?![\s(\[%])")
_BRACKETED = re.compile(r"\s*\[([\d\s.,]*)\]\s*")
_DECLARED = re.compile(r'"?sep=(.)"?\s*[\r\n]', re.IGNORECASE)


@dataclass
class Source:
    """`head` holds the first rows that are not empty, to find the layout in; `tail` yields the others once."""

    name: str
    head: list[Line]
    tail: Iterator[Line]
    separator: str | None = None
    place: str = "line"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}, {self.place} {line}: {message}" if line else f"{self.name}: {message}")


def open_sources(path: str | Path, options: ReadOptions, limit_mb: int) -> dict[str, Source]:
    """The tables of a file by sheet name; a text file has one."""
    data = _read_bytes(Path(path), limit_mb)
    if data.startswith(b"PK\x03\x04"):
        from host_tools.readers.workbook import sheets

        found = sheets(str(path), data, options.sheet, limit_mb)
        sources = {title: _source(f"{path}, sheet '{title}'", rows, None) for title, rows in found.items()}
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or password-protected Excel file; save it as plain xlsx or CSV")
    else:
        text = _decode(str(path), data, options.encoding)
        if bracketed := _BRACKETED.fullmatch(text):
            text = bracketed[1]
        separator = options.separator
        if declared := _DECLARED.match(text):
            separator, text = declared[1], text[declared.end() - 1 :]
        if separator is None:
            separator = _find_separator(str(path), text)
        sources = {"": _source(str(path), _split(str(path), text, separator), separator)}
    sources = {title: source for title, source in sources.items() if source.head}
    if not sources:
        raise InputError(f"{path}: the file is empty")
    return sources


def _read_bytes(path: Path, limit_mb: int) -> bytes:
    limit = limit_mb * 1_000_000
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder, not a file")
        if status.st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)  # a pipe has no size
            if len(data) <= limit:
                return data
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    raise InputError(f"{path}: larger than the limit of {limit_mb} MB; cut it to the part that is needed")


def _decode(name: str, data: bytes, encoding: str | None) -> str:
    encoding = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
    if encoding is None and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise InputError(f"--encoding {encoding}: no such text encoding") from error
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name}: this is not {encoding} text; name its encoding with --encoding") from error
        # Digits and separators are the same in every legacy code page, so a wrong page can only garble a heading.
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if _CONTROL.search(text):
        raise InputError(f"{name}: this is not a text or xlsx file; export it as CSV")
    return text


def _lines(name: str, text: str) -> Iterator[str]:
    for number, match in enumerate(_LINE.finditer(text), 1):
        if len(match[0]) > MAX_LINE_CHARS:
            raise InputError(f"{name}, line {number}: longer than {MAX_LINE_CHARS} characters; this is not a table")
        yield match[0].rstrip("\r\n") + "\n"


def _split(name: str, text: str, separator: str) -> Iterator[Line]:
    if separator == " ":
        for number, line in enumerate(_lines(name, text), 1):
            yield number, _SPACES.split(line.strip())
        return
    reader = csv.reader(_lines(name, text), delimiter=separator or "\x1f", skipinitialspace=True)
    start = 1
    try:
        for fields in reader:
            if reader.line_num > start and _swallows_rows(fields, separator):
                raise csv.Error("a quotation mark is never closed")
            yield start, fields
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {start}: malformed text: {error}") from error


def _swallows_rows(fields: list[str], separator: str) -> bool:
    """Whether a quoted field that spans lines holds what looks like rows of the table."""
    inner = (line for field in fields for line in field.split("\n")[1:])
    return any(sum(is_number(part) for part in line.split(separator or None)) >= 1 + bool(separator) for line in inner)


def _source(name: str, lines: Iterator[Line], separator: str | None) -> Source:
    rows = _filled(lines)
    return Source(name, list(islice(rows, HEAD_ROWS)), rows, separator)


def _filled(lines: Iterator[Line]) -> Iterator[Line]:
    for number, fields in lines:
        fields = [tidy(field) for field in fields]
        if any(fields) and not fields[0].startswith("```"):
            yield number, fields


def _find_separator(name: str, text: str) -> str:
    """The separator that turns most of the text into numbers."""
    lines = list(islice((line for line in _lines(name, text) if line.strip()), HEAD_ROWS))
    sample = lines[-30:]
    candidates = [""] + [mark for mark in "\t;|,: " if any(mark in line for line in sample)]

    def numeric_characters(separator: str) -> int:
        if separator == " ":
            rows: Iterator[list[str]] = (line.split() for line in sample)
        else:
            rows = (next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True)) for line in sample)
        return sum(len(field.replace(" ", "")) for field in map(tidy, chain.from_iterable(rows)) if is_number(field))

    scores = {separator: numeric_characters(separator) for separator in candidates}
    if max(scores, key=scores.__getitem__) in (":", " ") and any(scores.get(mark) for mark in "\t;|"):
        return max("\t;|", key=lambda mark: scores.get(mark, 0))
    best = max(scores, key=scores.__getitem__)
    if best in (":", " ") and "," in scores and _has_comma_heading(lines):
        return ","
    if best == "" and "," in scores and (_has_comma_heading(lines) or _counts_up(lines)):
        return ","
    return best


def _has_comma_heading(lines: list[str]) -> bool:
    """Tells 'cell,soc' over '1,38' from 'Voltage, V' over '3,71'."""
    for line in lines:
        fields = [field for field in map(tidy, line.split(",")) if field]
        known = [quantity for field in fields for quantity in QUANTITIES.values() if quantity.match(field)]
        if len(fields) > 1 and known and not (len(fields) == 2 and known[0].unit(squash(fields[1]))):
            return True
    return False


def _counts_up(lines: list[str]) -> bool:
    firsts = [line.partition(",")[0].strip() for line in lines if is_number(line.strip())]
    return len(firsts) > 1 and firsts == [str(number + 1) for number in range(len(firsts))]
