"""Which azimuthal orders a body of revolution needs: for its modes, and for its light."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import scipy

from qnm_fenicsx.bands import Band
from qnm_fenicsx.errors import NEGLIGIBLE
from qnm_fenicsx.geometry.bloch import Prism
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.geometry.revolution import section_of
from qnm_fenicsx.geometry.structure import Structure
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.meshing.discretisation import Discretisation
from qnm_fenicsx.meshing.resolution import Resolution
from qnm_fenicsx.units import SPEED_OF_LIGHT

EDGE_PLASMON = 1.25  # a sheet's edge guides a plasmon 1.22 times as short as its face does
# Where a metal's ε is minus its neighbour's, every order has a mode. The search stops here.
MOST_SURFACE_ORDERS = 16
# Powers go as the square of a field, so an order may hold this times the tolerance's root.
FIELD_MARGIN = 0.1
# An order of a dipole's near field has the power m² exp(−2m d / ρ). The square adds this exponent.
NEAR_FIELD_EXCESS = 5.0


def signed(orders: Iterable[int]) -> tuple[int, ...]:
    return tuple(dict.fromkeys(sign * int(m) for m in orders for sign in (1, -1)))


def largest_radius(structure: Structure) -> float:
    return max((shape.bounds[1, 0] for shape in section_of(structure).drawn), default=0.0)


def plane_wave_reach(size: float, share: float) -> int:
    """The highest order that has such a share of a plane wave, on a circle of `size` radians."""
    start = int(np.ceil(size))
    return next(m for m in count(start) if abs(scipy.special.jv(m, size)) < share)


def highest_mode_order(section: Resolution, band: Band) -> tuple[int, bool]:
    """One beyond those that can have a mode in the band, and whether that had to be cut short.

    A mode of order m needs a wave that has m wavelengths round the body.
    """
    section = replace(section, bands=(band,))
    structure = section.structure
    if not structure.drawn:
        return 1, False
    radius = max(shape.bounds[1, 0] for shape in structure.drawn)
    waves = _shortest_wave(section) * radius
    media = [m for m in structure.laws if isinstance(m, Medium)]
    values = np.hstack(
        [np.diagonal(m.permittivity_tensor(section.frequencies), 0, 1, 2) for m in media]
    )
    products = values.real[:, :, None] * values.real[:, None]
    ratios = np.abs(values[:, :, None]) / np.maximum(np.abs(values[:, None]), NEGLIGIBLE)
    ratio = min(
        np.minimum(ratios, 1 / np.maximum(ratios, NEGLIGIBLE))[products < 0].max(initial=0),
        1 - NEGLIGIBLE,
    )
    # The quasistatic plasmons of a sphere, and of the thinnest film or gap.
    surface = max(ratio / (1 - ratio), 2 * np.arctanh(ratio) * radius / _thinnest(structure))
    return int(waves + min(surface, MOST_SURFACE_ORDERS)) + 2, bool(surface > MOST_SURFACE_ORDERS)


def _thinnest(section: Structure) -> float:
    """The least distance between any two of the heights, or of the radii, at which shapes end."""
    bounds = np.vstack([shape.bounds for shape in section.drawn] or [np.zeros((1, 2))])
    stack = section.stack
    heights: Any = stack.heights if len({*stack.media}) > 1 or stack.sheets else []
    steps = np.hstack(
        [np.diff(np.sort(ends)) for ends in (bounds[:, 0], [*bounds[:, 1], *heights])]
    )
    return float(steps[steps > NEGLIGIBLE * steps.max(initial=0)].min(initial=np.inf))


def _shortest_wave(section: Resolution) -> float:
    """The largest wavenumber in any clear medium, or along any sheet."""
    structure = section.structure
    media: list[Any] = [m for m in structure.laws if isinstance(m, Medium)]
    wavenumbers = [section.k0.max(), *map(section.travelling_wavenumber, media)]
    sides = sorted(media, key=section.travelling_wavenumber)[-2:]
    sheets = [m for m in structure.laws if isinstance(m, Sheet)]
    is_screened = any(section.is_metal(m).any() for m in structure.materials if m not in sheets)  # type: ignore[arg-type]
    count = sum(bool(s.is_flat or s.coating) for s in structure.drawn) + len(structure.stack.sheets)
    gap = _thinnest(structure) / 2 if is_screened or count > 1 else np.inf
    for sheet in sheets:
        plasmons = section.plasmon_wavenumbers(sheet, (2 * sides)[:2], gap)
        wavenumbers.append(EDGE_PLASMON * plasmons.max())
    return float(max(wavenumbers))


def lit_orders(
    structure: Structure, factors: Sequence[tuple[PlaneWave, Band]], tolerance: float
) -> tuple[int, ...]:
    """Along the axis a plane wave has the order 1, and a product has the sums of its factors'.

    A second-order tensor adds up to 3 of its own.
    """
    along, order = 0.0, len(factors)
    for light, band in factors:
        frequencies = np.linspace(*band, 9)
        index = Prism(getattr(structure.stack, light.side)).index(frequencies)
        along += np.max(index * frequencies) * 2 * np.pi / SPEED_OF_LIGHT * abs(np.sin(light.angle))
    on_axis = order + 3 * (order == 2)
    if not along:
        return signed(range(on_axis + 1) if order == 2 else range(1, on_axis + 1, 2))
    size = along * largest_radius(structure)
    return signed(range(plane_wave_reach(size, FIELD_MARGIN * tolerance**0.5) + on_axis))


def dipole_orders(section: Resolution, grid: Discretisation, tolerance: float) -> tuple[int, ...]:
    """On the axis it has the orders 0 and 1. Off it, each wave and each near loss needs more."""
    (position,) = section.sources
    if position[0] < NEGLIGIBLE * grid.unit:
        return signed(range(2))
    cells, materials = grid.cells, section.structure.materials
    lossy = [i for i, material in enumerate(materials) if getattr(material, "is_lossy", False)]
    is_lossy = np.isin(cells.material, lossy)[:, None] | np.isin(cells.facet_tags, lossy)
    points = cells.facet_corners[is_lossy].reshape(-1, 2) * grid.unit
    squares = np.sum((points - position) ** 2, axis=1) / np.maximum(
        points[:, 0], NEGLIGIBLE * grid.unit
    )
    decay = np.arccosh(1 + squares.min(initial=np.inf) / (2 * position[0]))
    near = (NEAR_FIELD_EXCESS - np.log(tolerance)) / (2 * decay)
    waves = plane_wave_reach(_shortest_wave(section) * position[0], FIELD_MARGIN * tolerance**0.5)
    return signed(range(max(waves, int(near)) + 2))
