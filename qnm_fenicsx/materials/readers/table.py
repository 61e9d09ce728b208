"""Blocks of numbers under their headings, from text as spreadsheets and instruments save it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.readers.columns import HEADINGS, Heading, read_heading
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import shown

# In the order that settles a tie; a space stands for any run of white space.
_SEPARATORS = ";|\t, "
# A spreadsheet's failed cell, such as #N/A, is no comment.
_HASH = r"#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"\s*({_HASH}|%|//|!)+\s*")
_COMMENT_AFTER = re.compile(f"{_HASH}.*")


@dataclass
class Block:
    """`rows` maps line numbers to cells, which may be empty."""

    headings: list[Heading]
    rows: dict[int, list[str]] = field(default_factory=dict)

    def column(self, number: int) -> Array:
        """NaN stands for an empty cell."""
        cells = (row[number] for row in self.rows.values())
        return np.array([float(q.plain_digits(cell)) if cell else np.nan for cell in cells])


def read_blocks(text: str, columns: Sequence[str] | None = None) -> list[Block]:
    """`columns` replaces the headings, or stands for missing ones."""
    lines = text.split("\n")
    separator = _separator(lines)
    blocks: list[Block] = []
    # The headings that await their rows, and the last line of other text since a row or headings.
    headings: list[Heading] | None = None
    is_commented, stray = False, ""
    for number, line in enumerate(lines, start=1):
        if comment := _COMMENT.match(line):
            found = _headings(line[comment.end() :], separator)
            if found and (headings is None or is_commented):
                headings, is_commented, stray = found, True, ""
            continue
        cells = _cells(_COMMENT_AFTER.sub("", line), separator)
        current = headings or (blocks[-1].headings if blocks else [])
        if _is_row(numbers := _without_remarks(cells, current if columns is None else [])):
            if stray and current and (blocks or columns is None):
                raise InputError(f"{stray} interrupts the table. Remove it, or put # first")
            if headings is not None or not blocks:
                blocks.append(Block(_final_headings(headings, columns, number)))
            blocks[-1].rows[number] = _fitted(numbers, blocks[-1], separator, number)
            headings, stray = None, ""
        elif found := _headings(line, separator):
            headings, is_commented, stray = found, False, ""
        elif headings is not None and (with_units := _with_units(headings, cells)):
            headings = with_units
        elif any(map(str.isalnum, "".join(cells))):
            if (current and _looks_like_row(cells)) or _is_mostly_numbers(cells):
                raise InputError(f"line {number}: {_fault(numbers)}, in {shown(line.strip())}")
            stray = f"line {number}: {shown(line.strip())}"
    if not blocks:
        raise InputError("holds no table: there is no row of two or more numbers")
    if columns is not None and len(blocks) > 1:
        raise InputError("has several blocks, so columns cannot replace their headings")
    _check_decimal_marks(blocks)
    return blocks


def _separator(lines: list[str]) -> str:
    sample = [line for line in lines[:: 1 + len(lines) // 500] if not _COMMENT.match(line)]

    def merit(separator: str) -> tuple[int, int]:
        rows = [_cells(_COMMENT_AFTER.sub("", line), separator) for line in sample]
        return sum(map(_is_row, rows)), sum(sum(map(q.is_number, row)) > 1 for row in rows)

    return max(_SEPARATORS, key=merit)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [
            c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return [line]


def _is_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and all(map(q.is_number, filled))


def _without_remarks(cells: list[str], headings: list[Heading]) -> list[str]:
    """The cells, with those of a named column of unknown meaning made empty."""
    unknown = {i for i, heading in enumerate(headings) if heading.text and not heading.role}
    if len(headings) - len(unknown) < 2:
        return cells
    return ["" if i in unknown else cell for i, cell in enumerate(cells)]


def _looks_like_row(cells: list[str]) -> bool:
    return re.match(r"[-+.]?\d", next(cell for cell in cells if cell)) is not None


def _is_mostly_numbers(cells: list[str]) -> bool:
    return sum(map(q.is_number, cells)) >= max(2, sum(map(bool, cells)) - 1)


def _fault(cells: list[str]) -> str:
    for cell in cells:
        if cell and not q.is_number(cell):
            return f"{shown(cell)} is not a plain number such as 1550.5"
    return "a row needs two numbers or more"


def _headings(line: str, separator: str) -> list[Heading] | None:
    """Those of a line that names a wavelength or the like, and a material's value."""
    splits = [_cells(line, s) for s in dict.fromkeys(separator + _SEPARATORS) if s != " "]
    # Between spaces, a unit in brackets belongs to the word before it.
    splits.append(re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])*", line[:1000]))
    splits.append(re.split(r"\s{2,}", line.strip()))
    candidates = [[read_heading(cell) for cell in cells[:100]] for cells in splits]
    headings = max(candidates, key=lambda found: sum(1 if h.role else -bool(h.text) for h in found))
    kinds = {heading.is_axis for heading in headings if heading.role}
    return headings if len(kinds) == 2 else None


def _with_units(headings: list[Heading], cells: list[str]) -> list[Heading] | None:
    """The headings completed by the next line, if that is a row of units."""
    units = [cell.strip("()[]") for cell in cells] + [""] * len(headings)
    if not any(q.FREQUENCY.find_unit(unit) or q.CONDUCTIVITY.find_unit(unit) for unit in units):
        return None
    return [
        heading if unit in ("", "-", heading.unit) else read_heading(f"{heading.text} ({unit})")
        for heading, unit in zip(headings, units, strict=False)
    ]


def _final_headings(
    found: list[Heading] | None, columns: Sequence[str] | None, line: int
) -> list[Heading]:
    if columns is not None:
        return [read_heading(column) for column in columns]
    if found is None:
        raise InputError(
            f"the numbers from line {line} on have no known headings. Name the columns in a row "
            f"above them, or with the option columns: {HEADINGS}"
        )
    while not found[-1].text:
        found.pop()
    return found


def _fitted(cells: list[str], block: Block, separator: str, line: int) -> list[str]:
    """The cells of a row, one for each heading."""
    count = len(block.headings)
    if len(cells) < count or any(cells[count:]):
        names = ", ".join(heading.text for heading in block.headings)
        commas = separator == "," and len(cells) > count
        raise InputError(
            f"line {line} has {len(cells)} cells, but the columns are {count}: {names}"
            + (". With decimal commas, separate the columns by semicolons" if commas else "")
        )
    return cells[:count]


def _check_decimal_marks(blocks: list[Block]) -> None:
    """Refuse a file in which a comma or a point might group thousands."""
    cells = [(line, cell) for block in blocks for line, row in block.rows.items() for cell in row]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = [(line, cell) for line, cell in cells if "." in cell]
    if commas and points:
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1]} with a comma, but line {points[0][0]} has "
            f"{points[0][1]} with a point. Use one decimal mark, and no thousands separator"
        )
    if commas and all(q.may_group_thousands(cell) for _, cell in commas):
        raise InputError(
            f"line {commas[0][0]}: the comma in {commas[0][1]} may mark decimals or thousands. "
            "Use decimal points, and no thousands separator"
        )
