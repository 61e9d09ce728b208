"""The checks of a driven field: resolution, decay in the absorbers, passivity and power balance."""

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, VANISHING
from qnm_fenicsx.fem.sampling import Sampler
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.indicators import Faults, Indicators
from qnm_fenicsx.maxwell.thresholds import branch_distances
from qnm_fenicsx.modal.waves import Wave
from qnm_fenicsx.response.columns import FATES, NEWER, Columns
from qnm_fenicsx.response.powers import watts
from qnm_fenicsx.solvers.blocks import dots, summed

# The points of a sweep that are looked at: its strongest resonances, and a few evenly spread.
PEAKS, SPREAD = 3, 3
# An emitter whose power is below this share of its free one is dark, and is judged against that.
DARK = 0.01


def field_faults(indicators: Indicators, wave: Wave, least: Array) -> dict[int, Faults]:
    """At some points, by their rows: relative to the complex power that the source supplies.

    Or relative to the power `least`, in watts, if that is larger.
    """
    found, least = {}, least / watts(wave, np.ones(1))
    for row in telling_points(wave) if len(wave.solution.basis) else ():
        vector, k = wave.solution.coefficients[row] @ wave.solution.basis, wave.k[row]
        supplied = _supplied(wave, row, vector)
        size, counted = max(abs(supplied.imag if wave.drive.point else supplied), least[row]), None
        if wave.drive.point:
            phase, counted = _as_real_source(wave.drive.point, row, k)
            vector = vector * phase
        if size > 0:
            cells = indicators.unresolved(vector, k, counted) / size
            returned, place = indicators.echo(vector, k)
            found[row] = indicators.faults(cells[None]) | Faults(
                echo=returned / size, echo_place=place
            )
    return found


def least_power(columns: Columns, count: int) -> Array:
    """Against which errors may be judged, however little the shapes scatter.

    In a periodic cell that is the least power that leaves; for a dipole, that of a dark one.
    """
    if "purcell" in columns:
        return DARK * np.nan_to_num(columns["p_emitted"] / columns["purcell"])
    if "p_incident" not in columns or "conversion_db" in columns:
        return np.zeros(count)
    powers = np.array([c for n, c in columns.items() if n.startswith("p_") and not NEWER.search(n)])
    return np.min(powers, axis=0, where=powers > VANISHING * powers[0], initial=np.inf)


def telling_points(wave: Wave) -> list[int]:
    order = np.argsort(wave.k)
    sizes = np.linalg.norm(wave.solution.coefficients[order], axis=1)
    around = np.pad(sizes, 1)
    peaks = np.flatnonzero((sizes > around[:-2]) & (sizes >= around[2:]))
    chosen = [*peaks[np.argsort(-sizes[peaks])[:PEAKS]], *np.linspace(0, len(order) - 1, SPREAD)]
    rows = order[np.unique(np.array(chosen, dtype=int))]
    # Ranks must agree on every branch, whatever their rounding.
    return wave.drive.regions.problem.comm.bcast([*rows, *_nearest_anomalies(wave, rows)])


def _nearest_anomalies(wave: Wave, known: Array) -> list[int]:
    """The point at which a wave in the absorbers is slowest, and so dies least."""
    row = int(branch_distances(wave.drive.regions.problem, wave.k).argmin())
    return [] if row in known else [row]


def _supplied(wave: Wave, row: int, vector: Array) -> complex:
    """∫ E* · source, with the total field."""
    drive, rows = wave.drive, slice(row, row + 1)
    fields = [wave.total(region, rows) for region in drive.regions.sources]
    fields += [drive.point[0].values(vector[None])] if drive.point else []
    comm = drive.regions.problem.comm
    return complex(dots(comm, drive.projector.join(fields).conj(), drive.source(rows))[0])


def _as_real_source(point: tuple[Sampler, Array], row: int, k: float) -> tuple[complex, Array]:
    """The phase that makes a point force real, and the cells in which its near field is then real.

    An elliptical dipole has no such phase, so its near zone is left out, within its own medium.
    """
    sampler, force = point[0].section, point[1][row]
    cells, comm = sampler.space.cells, sampler.space.comm
    own = np.sum(force**2), np.sum(np.abs(force) ** 2), cells.material[sampler.cells].sum()
    square, size, material, *position = summed(comm, np.array([*own, *sampler.points.sum(axis=0)]))
    distances = np.linalg.norm(cells.corners - position[: cells.dimension], axis=2).min(axis=1)
    is_near = (k * distances < 1) & (cells.material == material.real)
    is_elliptical = abs(square) < (1 - NEGLIGIBLE) * size.real
    return np.exp(-0.5j * np.angle(square)), ~(is_near & is_elliptical)


def power_faults(columns: Columns, is_passive: bool, is_depleted: bool) -> Faults:
    """No power is negative, and a periodic cell's add up to the incident one."""
    faults, terahertz = Faults(), columns["pump_hz"] / 1e12

    def worst(errors: Array, cause: str) -> Faults:
        row = int(np.nan_to_num(errors).argmax())
        size = float(np.nan_to_num(errors[row]))
        return Faults(breach=size, breach_cause=f"{cause} at {terahertz[row]:.7g} THz")

    totals = {}
    for suffix in ("", "_2", "_3", "_mixed"):
        names = [f"p_{fate}{suffix}" for fate in FATES if f"p_{fate}{suffix}" in columns]
        totals[suffix] = sum((columns[name] for name in names), np.zeros(len(terahertz)))
        scale = sum(np.abs(columns[name]) for name in names) + np.finfo(float).tiny
        if "purcell" in columns and names:
            scale = scale * np.maximum(1, DARK / (np.abs(columns["purcell"]) + NEGLIGIBLE**2))
        for name in names if is_passive else ():
            faults |= worst(-columns[name] / scale, f"{name} is negative")
    if "p_incident" in columns:
        leaving = sum(totals.values()) if is_depleted else totals[""]
        cause = "the reflected, transmitted and absorbed powers miss the incident one"
        faults |= worst(np.abs(leaving / columns["p_incident"] - 1), cause)
    return faults
