"""Tables of numbers in text, as MATLAB, ImageJ, NumPy and spreadsheets save them."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from tvcli.core.arrays import Array
from tvcli.errors import InputError

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_COMMENT = re.compile(r"(#(?![A-Z/]+[!?0]|N/A)|(?<![\d.])%|//).*")  # but not Excel's #DIV/0! or #N/A, nor 5%
_WORD = re.compile(r"[^\W\d_]{3}")
_TAB_OR_SPACES = r" *\t *| +"
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
_COMMA_FRACTION = re.compile(r"[-+]?(0|0,\d+|\d,\d+[eE][-+]?\d+)")


class _Line(NamedTuple):
    number: int
    cells: list[str]


def parse_table(text: str, name: str) -> tuple[Array, list[str]]:
    """Return the table and notices, or refuse it with a message that starts with `name` and gives the line."""
    lines = [_cleaned(line) for line in text.split("\n")]
    numeric = [line for line in lines if _starts_with_number(line.lstrip(",;\t \"'"))]
    data = [line for line in numeric if not _WORD.search(line)] or numeric
    separator, decimal_commas = _dialect(data, name)
    rows = [_Line(number, _cells(line, separator, decimal_commas)) for number, line in enumerate(lines, 1)]
    rows = [row for row in rows if any(row.cells)]
    notices = []
    if "," in "".join(data) and all(_COMMA_NUMBER.fullmatch(line) for line in data):
        notices.append(f"the one comma on each line is taken as a {'decimal mark' if decimal_commas else 'separator'}")
    while rows and _is_title(rows[0].cells):
        notices.append(f"line {rows.pop(0).number} is taken as a title and skipped")
    if not rows:
        raise InputError(f"{name} holds no table of numbers; give one row of the table on each line")
    if _has_pandas_labels(rows):
        has_index = rows[0].cells[0] == ""
        labelled = "column and row" if has_index else "column"
        notices.append(f"the {labelled} numbers 0, 1, 2... are taken as labels and skipped")
        rows = [_Line(row.number, row.cells[has_index:]) for row in rows[1:]]
    margin = min(next(index for index, cell in enumerate([*row.cells, "end"]) if cell) for row in rows)
    table = [[_value(cell, row.number, name) for cell in row.cells[margin:]] for row in rows]
    for row, values in zip(rows, table, strict=True):
        if len(values) != len(table[0]):
            raise InputError(
                f"{name} has {len(values)} numbers on line {row.number} but {len(table[0])} on line {rows[0].number}; "
                "make the rows equally long, and start any other line with #"
            )
    return np.array(table), notices


def _cleaned(line: str) -> str:
    line = unicodedata.normalize("NFKC", line).replace("\u2212", "-")
    line = "".join(letter for letter in line if unicodedata.category(letter) != "Cf")
    line = _COMMENT.sub("", line)
    if re.match(r"\s*(\[|[^[]*\][\],;\s]*$)", line):  # a row of a printed Python or MATLAB array
        line = re.sub(r"[][]", " ", line).strip(" ,;")
    return line.strip(" ")


def _starts_with_number(line: str) -> bool:
    return re.match(r"[-+]?[.,]?\d", line) is not None


def _dialect(lines: list[str], name: str) -> tuple[str, bool]:
    """Return the pattern that separates cells, and whether commas are decimal marks."""
    inner = [line.rstrip(",;\t ") for line in lines]
    text = "\n".join(inner)
    if ";" in text and "," in text and ("." in text or re.search(r",\s|,\d+,", text)):
        raise InputError(f"{name} mixes commas and semicolons; put each row on its own line, with one separator")
    if ";" in text:
        return ";", True
    if re.search(r'"[-+]?\d+,\d[^",]*"', text):
        return r'[,\t](?=(?:[^"]*"[^"]*")*[^"]*$)', True
    words = text.split()
    if "," not in text:
        return _TAB_OR_SPACES, False
    # One comma a line is one column of decimals (0,25) or two columns of whole numbers (1,2).
    number = _COMMA_NUMBER if len(words) > len(inner) else _COMMA_FRACTION
    if all(number.fullmatch(word) for word in words):
        return _TAB_OR_SPACES, True
    return ",", False


def _cells(line: str, separator: str, decimal_commas: bool) -> list[str]:
    cells = [cell.strip("\t \"'") for cell in re.split(separator, line.rstrip(",;\t "))]
    while cells and not cells[-1]:
        cells.pop()
    return [cell.replace(",", ".") if decimal_commas else cell for cell in cells]


def _is_title(cells: list[str]) -> bool:
    """A title starts with a word. A row of numbers with a slip in its first cell is not one."""
    first, *rest = (cell for cell in cells if cell)
    if _NUMBER.fullmatch(first) or (len(first) < 3 and not rest and not first.isalpha()):
        return False
    if _starts_with_number(first) and not _WORD.search(" ".join(cells)):
        return False
    return not rest or not all(_NUMBER.fullmatch(cell) for cell in rest)


def _has_pandas_labels(rows: list[_Line]) -> bool:
    """pandas heads the columns 0, 1, 2... Without its row numbers too, only a header among decimals is sure."""
    header, body = rows[0].cells, rows[1:]
    has_index = header[0] == ""
    if not body or header[has_index:] != [str(index) for index in range(len(header) - has_index)]:
        return False
    if has_index:
        return all(row.cells[0] == str(index) for index, row in enumerate(body))
    return len(header) > 2 and all(re.search(r"[.eE]", cell) for row in body for cell in row.cells)


def _value(cell: str, line: int, name: str) -> float:
    number = cell.removesuffix("%").rstrip()
    if _NUMBER.fullmatch(number):
        return float(number) / (100 if cell.endswith("%") else 1)
    if not cell:
        raise InputError(f"{name} has an empty cell on line {line}; write 0 there")
    raise InputError(f"{name} has {cell[:30]!r} on line {line}, which is not a number; write numbers like 0.25 or 1e-3")
