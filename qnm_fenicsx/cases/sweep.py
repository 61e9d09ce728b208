"""The [sweep] table of a case file: which keys take which values."""

import re
from copy import deepcopy
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from qnm_fenicsx.cases.table import Table, Unread, Whole, as_table, spelling_in
from qnm_fenicsx.errors import InputError
from qnm_fenicsx.reading import quantities as q
from qnm_fenicsx.reading.text import choose, located, shown

MOST_POINTS = 100_000  # of the grid: more is a slip, since each takes a second or longer
RANGE_WORDS = {"from": "start", "to": "stop", "start": "start", "stop": "stop"}
# Under these keys, a length is a wavelength and an energy a photon's.
FREQUENCY_KEYS = ("pump", "band", "frequency", "resonance", "plasma", "damping", "valid_band")
KINDS = [kind for kind in vars(q).values() if isinstance(kind, q.Kind)]


class RangeTable(Table):
    start: Unread
    stop: Unread
    points: Whole


@dataclass(frozen=True)
class SweptKey:
    """`values` are in SI, or else text. Pictures show them as `shown`, in `unit`."""

    name: str
    written: list[Any]
    values: Any
    shown: Any
    unit: str


@dataclass(frozen=True)
class Grid:
    """All combinations of the keys' values. The last key changes fastest."""

    tables: dict[str, Any]
    keys: list[SweptKey]

    @property
    def points(self) -> list[tuple[int, ...]]:
        return list(product(*(range(len(key.written)) for key in self.keys)))

    def tables_at(self, point: tuple[int, ...]) -> dict[str, Any]:
        tables = deepcopy(self.tables)
        for key, i in zip(self.keys, point, strict=True):
            with located(f'sweep."{key.name}"'):
                _put(tables, _path(key.name), key.written[i])
        return tables

    def label(self, point: tuple[int, ...]) -> str:
        return ", ".join(
            f"{k.name} = {k.written[i]}" for k, i in zip(self.keys, point, strict=True)
        )


def read_grid(tables: dict[str, Any]) -> Grid:
    with located("sweep"):
        listed = _flattened(as_table(tables["sweep"]))
        if not listed:
            raise InputError('names no key. Write one as in "light.angle" = ["0 deg", "25 deg"]')
        if len({tuple(_path(name)) for name, _ in listed}) < len(listed):
            raise InputError("has a key twice")
    keys = [_swept(name, raw) for name, raw in listed]
    if (count := prod(len(key.written) for key in keys)) > MOST_POINTS:
        raise InputError(f"sweep: its {count} points are more than the limit of {MOST_POINTS}")
    return Grid({name: table for name, table in tables.items() if name != "sweep"}, keys)


def _flattened(table: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as nested tables."""
    found = []
    for name, raw in table.items():
        is_nested = isinstance(raw, dict) and not raw.keys() & RANGE_WORDS.keys()
        found += _flattened(raw, f"{prefix}{name}.") if is_nested else [(prefix + name, raw)]
    return found


def _path(name: str) -> list[str]:
    return [part.strip() for part in re.sub(r"\[(\d+)\]", r".\1", name).split(".")]


def _swept(name: str, raw: object) -> SweptKey:
    place, path = f'sweep."{name}"', _path(name)
    if isinstance(raw, dict):
        span = RangeTable.read(place, {RANGE_WORDS.get(k, k): value for k, value in raw.items()})
        with located(place):
            raw = _evenly(span, path)
    with located(place):
        if not isinstance(raw, list) or not raw:
            raise InputError(
                "must be a list of values, or a range such as { from = 1, to = 2, points = 5 }, "
                f"not {shown(raw)}"
            )
        try:
            kind, spelling = _kind(raw, path)
            values = np.array([q.quantity(value, kind) for value in raw])
        except InputError:
            # The key's own reader will judge these.
            words = np.array([re.sub(r"['\"\[\]]", "", str(value)) for value in raw])
            key = SweptKey(name, raw, words, words, "")
        else:
            key = SweptKey(name, raw, values, _in_unit(values, kind, spelling), spelling)
        if len(np.unique(key.values)) < len(raw):
            raise InputError("has a value twice")
        return key


def _kind(values: list[Any], path: list[str]) -> tuple[q.Kind, str]:
    """Of the first that has a unit, and that unit."""
    spelling = next(filter(None, map(q.spelt_unit, values)), "")
    if not spelling:
        return q.NUMBER, ""
    is_frequency = any(part.lower() in FREQUENCY_KEYS for part in path[1:])
    kinds = [q.FREQUENCY] if is_frequency else [k for k in KINDS if k not in (q.FREQUENCY, q.RATE)]
    return next((k for k in kinds if k.find_unit(spelling)), q.NUMBER), spelling


def _in_unit(values: Any, kind: q.Kind, spelling: str) -> Any:
    unit = kind.unit(spelling) if spelling else q.Unit()
    return unit.to_si("1") / values if unit.reciprocal else values / unit.to_si("1")


def _evenly(span: RangeTable, path: list[str]) -> list[Any]:
    """In the unit of its start."""
    if not 2 <= span.points <= MOST_POINTS:
        raise InputError(f"points must lie between 2 and {MOST_POINTS}, not {span.points}")
    kind, spelling = _kind([span.start, span.stop], path)
    ends = np.array([q.quantity(end, kind) for end in (span.start, span.stop)])
    start, stop = _in_unit(ends, kind, spelling)
    return [f"{value:.14g} {spelling}".strip() for value in np.linspace(start, stop, span.points)]


def _put(holder: Any, path: list[str], value: Any, is_top: bool = True) -> None:
    part, *rest = path
    if isinstance(holder, list) and holder:
        if len(holder) == 1 and not part.isdecimal():
            return _put(holder[0], path, value, False)
        # Of a list of one, 0 has only one reading.
        if not (part.isdecimal() and int(len(holder) > 1) <= int(part) <= len(holder)):
            raise InputError(f"'{part}' must be a place in a list, from 1 to {len(holder)}")
        key: Any = max(int(part), 1) - 1
    elif isinstance(holder, dict):
        key = spelling_in(holder, part)
        if key is None and rest and not is_top:
            key = choose("key", part, holder)
        elif key is None:
            holder[key := part] = {}
    else:
        raise InputError(f"{shown(holder)} has no part '{part}'")
    if rest:
        return _put(holder[key], rest, value, False)
    holder[key] = value
