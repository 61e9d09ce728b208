"""The finished points of a sweep, kept until the whole is written. Call these on one rank."""

import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.storage import atomic

FOLDER = "sweep-points"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Point:
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    dimension: int = 0
    warnings: list[str] = field(default_factory=list)
    failure: str = ""


def _path(folder: Path, key: str) -> Path:
    return folder / FOLDER / f"{key}.npz"


def prepare(folder: Path) -> None:
    atomic.require_writable(folder / FOLDER)


def keep(folder: Path, key: str, point: Point) -> None:
    record = {
        "format_version": FORMAT_VERSION,
        "dimension": point.dimension,
        "warnings": point.warnings,
    }
    arrays = {
        f"{t}:{name}": c for t, columns in point.tables.items() for name, c in columns.items()
    }
    with atomic.replacing(_path(folder, key)) as draft:
        np.savez(draft, record=json.dumps(record), allow_pickle=False, **arrays)


def kept(folder: Path, key: str) -> Point | None:
    """None also of one that is damaged, which is then solved again."""
    try:
        with _path(folder, key).open("rb") as stream, np.load(stream) as file:
            record, tables = json.loads(file["record"].item()), dict[str, dict[str, Array]]()
            for entry in file.files:
                table, is_column, name = entry.partition(":")
                if is_column:
                    tables.setdefault(table, {})[name] = file[entry]
            is_known = record["format_version"] == FORMAT_VERSION
            return Point(tables, record["dimension"], record["warnings"]) if is_known else None
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        return None


def clear(folder: Path) -> None:
    shutil.rmtree(folder / FOLDER, ignore_errors=True)
