"""Reads the filled cells of an xlsx workbook (ECMA-376).

openpyxl makes an object for every cell that a format or a merge covers. One coloured column can
then take minutes and gigabytes, so the sheets' XML is read here.
"""

import posixpath
import re
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

from hilbench.errors import UsageError
from hilbench.files.text import MEGABYTE

Lines = list[tuple[int, list[str]]]  # each filled row's number and cells
_Cells = dict[int, dict[int, str]]  # by row, then by column

MOST_CELLS = 2_000_000
_LITERAL = re.compile(r'"[^"]*"|\\.')  # text in a number format
_SHOWN = re.compile(rf"{_LITERAL.pattern}|[%<>]|[^ -~]")
_STRUCK = "(struck out: {})"  # such a cell is then no number, and is refused
_MERGED = "(merged across columns: {})"
_LONE_NUMBER = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)? ?[^\d\s]{0,4}")
_PERCENT_FORMATS = {"9": "0%", "10": "0%"}
# The built-in formats of dates and times, with those of Chinese and Japanese Excel.
_DATE_FORMATS = {str(n): "d" for n in (*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59))}
_DAMAGE = (
    *(OSError, LookupError, SyntaxError, ValueError, EOFError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)


def read_workbook(path: Path, most_bytes: int, *, is_form: bool = False) -> dict[str, Lines]:
    """Return each sheet's filled rows by its name, with the cells as a CSV would hold them.

    A form merges cells only to make a field wider. In a table, a number that is merged across
    several columns belongs to none of them.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > 20 * most_bytes:
                raise UsageError(
                    f"{path} unpacks to {unpacked // MEGABYTE} MB. Save the table alone."
                )
            return _sheets(path, archive, is_form)
    except UsageError:
        raise
    except _DAMAGE as error:
        raise UsageError(f"{path} is not an xlsx workbook ({error}). Save it again.") from None


def _sheets(path: Path, archive: zipfile.ZipFile, is_form: bool) -> dict[str, Lines]:
    def linked(part: str) -> dict[str, tuple[str, str]]:
        folder, name = posixpath.split(part)
        links = fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
        return {
            link.attrib["Id"]: (
                posixpath.basename(link.attrib["Type"]),
                posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))[1:],
            )
            for link in links
        }

    def read(part: str | None) -> Element:
        return fromstring(archive.read(part)) if part else Element("absent")

    book = dict(linked("").values())["officeDocument"]
    links = linked(book)
    parts = dict(links.values())
    strings = [_text(item) for item in read(parts.get("sharedStrings"))]
    styles = read(parts.get("styles"))
    formats, struck = _number_formats(styles), _struck_styles(styles)
    sheets = {}
    for sheet in read(book).iterfind("{*}sheets/{*}sheet"):
        link = {name.rpartition("}")[2]: value for name, value in sheet.attrib.items()}["id"]
        kind, part = links.pop(link)
        if kind == "worksheet":
            xml = read(part)
            cells = _filled_cells(xml, strings, formats, struck)
            sheets[sheet.attrib["name"]] = _lines(path, xml, cells, is_form)
    return sheets


def _text(item: Element) -> str:
    """Return a string's text, without the pronunciation that Japanese Excel keeps beside it."""
    text = item.findtext("{*}t") or ""
    for run in item.iterfind("{*}r"):
        # A footnote's mark must not become one more digit of the number before it.
        is_raised = run.find("{*}rPr/{*}vertAlign[@val='superscript']") is not None
        piece = "^" * (is_raised and text[-1:].isdigit()) + (run.findtext("{*}t") or "")
        text += _STRUCK.format(piece) if _is_struck(run.find("{*}rPr")) else piece
    return text.replace("_x000D_", "")


def _is_struck(font: Element | None) -> bool:
    strike = None if font is None else font.find("{*}strike")
    return strike is not None and strike.get("val") not in ("0", "false")


def _struck_styles(styles: Element) -> set[str]:
    """Return the cell styles whose text is struck out."""
    fonts = {str(n) for n, font in enumerate(styles.iterfind("{*}fonts/*")) if _is_struck(font)}
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(n) for n, style in enumerate(used) if style.get("fontId") in fonts}


def _number_formats(styles: Element) -> dict[str, str]:
    """Return the number format of each cell style."""
    own = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = _PERCENT_FORMATS | _DATE_FORMATS
    codes |= {each.attrib["numFmtId"]: each.attrib["formatCode"][:255] for each in own}
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {str(n): codes.get(style.get("numFmtId", ""), "") for n, style in enumerate(used)}


def _filled_cells(
    sheet: Element, strings: list[str], formats: dict[str, str], struck: set[str]
) -> _Cells:
    cells: _Cells = {}
    number = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        number, column = int(row.get("r", number + 1)), 0
        for cell in row:
            column = _place(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if len(cell) and (text := _shown(cell, strings, formats).strip()):
                cells.setdefault(number, {})[column] = (
                    _STRUCK.format(text) if cell.get("s") in struck else text
                )
    return cells


def _shown(cell: Element, strings: list[str], formats: dict[str, str]) -> str:
    kind, value, formula = cell.get("t", "n"), cell.findtext("{*}v"), cell.findtext("{*}f")
    if (inline := cell.find("{*}is")) is not None:
        return _text(inline)
    if not value:
        # A formula that was never calculated must not pass for an empty cell.
        return "" if formula is None or (kind, value) == ("str", "") else f"={formula}"
    if kind == "s":
        return strings[int(value)]
    if kind == "b":
        return str(value == "1")
    return (
        _shown_number(float(value), formats.get(cell.get("s", "0"), "")) if kind == "n" else value
    )


def _shown_number(value: float, code: str) -> str:
    code = code.partition(";")[0]
    signs = re.sub(r"\[[^\]]*\]|_.", "", _LITERAL.sub("", code)).lower()
    if re.search("[dmyhs]", signs):
        # Excel turns a typed "1-5" into a date, whose day count is no limit and no reading.
        return f"date {value:g}"
    # The format's own text may be a sign or a unit, as in "±"0" nA".
    pieces = re.findall(rf"\[[^\]]*\]|[_*].|{_LITERAL.pattern}|.", code.replace("General", "0"))
    first = next((n for n, piece in enumerate(pieces) if piece in "0#?@"), 0)
    before, after = (
        "".join(piece.strip('"\\') for piece in side if _SHOWN.fullmatch(piece)).strip()
        for side in (pieces[:first], pieces[first:])
    )
    digits = f"{100 * value:.12g}" if "%" in signs else f"{value:.15g}"
    return f"{before}{digits} {after}".strip()


def _place(reference: str) -> tuple[int, int]:
    """Return the row and the column of a cell such as "B7", counted from 1."""
    if not (found := re.fullmatch(r"\$?([A-Z]{1,3})\$?(\d{1,7})", reference)):
        raise ValueError(f"{reference[:20]!r} is no cell")
    letters = enumerate(reversed(found[1]))
    return int(found[2]), sum((ord(letter) - ord("A") + 1) * 26**n for n, letter in letters)


def _lines(path: Path, sheet: Element, cells: _Cells, is_form: bool) -> Lines:
    """Lay the cells out in rows, leaving out the rows and columns that hold nothing."""
    rows = sorted(cells)
    columns = sorted({column for row in cells.values() for column in row})
    merges = sheet.findall("{*}mergeCells/{*}mergeCell")
    work = len(rows) * len(columns)
    for merge in merges:
        first, _, last = merge.attrib["ref"].partition(":")
        (top, left), (bottom, right) = _place(first), _place(last or first)
        # A cell merged down several rows belongs to each. A row with nothing else is just tall.
        if work <= MOST_CELLS and (text := cells.get(top, {}).get(left)):
            is_wide = bisect_right(columns, right) - bisect_left(columns, left) > 1
            if is_wide and not is_form and _LONE_NUMBER.fullmatch(text[:100]):
                text = _MERGED.format(text)
            for row in rows[bisect_left(rows, top) : bisect_right(rows, bottom)]:
                cells[row][left] = text
                work += 1
    if work > MOST_CELLS:
        raise UsageError(f"{path} has a sheet of over {MOST_CELLS:,} cells. Save the table alone.")
    return [(row, [cells[row].get(column, "") for column in columns]) for row in rows]
