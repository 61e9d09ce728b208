"""A field for ParaView: a .pvd file that lists one .vtu piece from each rank."""

import re
import uuid
from base64 import b64encode
from contextlib import suppress
from os import PathLike
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.modal.field import MeshField
from qnm_fenicsx.modal.pieces import sample
from qnm_fenicsx.parallel import on_root, together
from qnm_fenicsx.storage import atomic

VTK_CELLS = {2: 5, 3: 10}  # triangle, tetrahedron
VTK_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}
WEDGE_DIVISIONS = 2  # of a cell that is turned about an axis: about as fine as the wedges are
PIECE = re.compile(r"[0-9a-f]{12}-\d+\.vtu")


def export_field(field: MeshField, path: str | PathLike[str]) -> None:
    """Write NAME.pvd, and its pieces in the folder NAME.pieces. Collective.

    The points are in metres and carry E_real, E_imag, H_real and H_imag; the cells carry the
    number of their `material`. Mirror halves are unfolded, and PMLs left out.
    """
    path, comm = Path(path), field.problem.comm
    if path.suffix != ".pvd":
        raise InputError(f"a field is exported to a file that ends in .pvd, not to {path}")
    folder = path.with_suffix(".pieces")

    def prepare() -> str:
        atomic.require_writable(path.parent, [path.name])
        atomic.require_writable(folder)
        return uuid.uuid4().hex[:12]

    # New pieces get new names, so the earlier export stays whole until the .pvd is replaced.
    batch = on_root(comm, prepare)
    piece, content = folder / f"{batch}-{comm.rank}.vtu", _piece(field)
    names = [name for name in comm.allgather(piece.name if content else None) if name]
    try:
        with together(comm):
            if content:
                with atomic.replacing(piece) as draft:
                    draft.write_bytes(content)
        on_root(comm, lambda: _publish(path, folder, names))
    except Exception:
        piece.unlink(missing_ok=True)
        raise


def _publish(path: Path, folder: Path, names: list[str]) -> None:
    entries = "".join(
        f'<DataSet timestep="0" part="{part}" file={quoteattr(f"{folder.name}/{name}")}/>\n'
        for part, name in enumerate(names)
    )
    with atomic.replacing(path) as draft:
        draft.write_bytes(_document("Collection", entries))
    with suppress(OSError):
        for old in folder.iterdir():
            if PIECE.fullmatch(old.name) and old.name not in names:
                old.unlink()


def _piece(field: MeshField) -> bytes:
    """Empty if this rank holds only PMLs."""
    problem, dimension = field.problem, field.problem.dimension
    divisions = max(problem.grid.degree, problem.grid.cells.order)
    simplices, copies = sample(field, divisions if problem.grid.axis is None else WEDGE_DIVISIONS)
    cells, points, values = map(np.concatenate, zip(*copies, strict=True))
    if not len(cells):
        return b""
    corners = np.arange(len(cells))[:, None, None] * points.shape[1] + simplices
    points, values = points.reshape(-1, dimension), values.reshape(-1, 6)
    corners = corners.reshape(-1, dimension + 1)
    # ParaView's integrals take the sign of each cell's volume.
    is_inverted = np.linalg.det(points[corners[:, 1:]] - points[corners[:, :1]]) < 0
    corners[is_inverted, :2] = corners[is_inverted, 1::-1]
    materials = np.repeat(problem.space.cells.material[cells], len(simplices)).astype(np.int64)
    sections: dict[str, dict[str, Array]] = {
        "Points": {"points": np.pad(points * problem.unit, ((0, 0), (0, 3 - dimension)))},
        "Cells": {
            "connectivity": corners.ravel(),
            "offsets": (dimension + 1) * np.arange(1, len(corners) + 1),
            "types": np.full(len(corners), VTK_CELLS[dimension], dtype=np.uint8),
        },
        "PointData": {
            "E_real": values[:, :3].real,
            "E_imag": values[:, :3].imag,
            "H_real": values[:, 3:].real,
            "H_imag": values[:, 3:].imag,
        },
        "CellData": {"material": materials},
    }
    body = "".join(
        f"<{tag}>\n{''.join(_data_array(*item) for item in arrays.items())}</{tag}>\n"
        for tag, arrays in sections.items()
    )
    sizes = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(corners)}"'
    return _document("UnstructuredGrid", f"<Piece {sizes}>\n{body}</Piece>\n")


def _data_array(name: str, array: Array) -> str:
    data = b64encode(np.uint64(array.nbytes).tobytes() + array.tobytes()).decode()
    return (
        f'<DataArray type="{VTK_TYPES[array.dtype.str]}" Name="{name}" format="binary" '
        f'NumberOfComponents="{array[0].size}">{data}</DataArray>\n'
    )


def _document(kind: str, body: str) -> bytes:
    return (
        f'<?xml version="1.0"?>\n<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<{kind}>\n{body}</{kind}>\n</VTKFile>\n'
    ).encode()
