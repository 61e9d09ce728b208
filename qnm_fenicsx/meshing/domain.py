"""The box that gmsh meshes: the shapes, and a margin round them."""

import numpy as np

from qnm_fenicsx.geometry.structure import GmshGeometry
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.resolution import Resolution


def quantised(length: float) -> float:
    """Rounded down to a fixed ladder, so that a slightly different band gives the same mesh."""
    return float(2 ** (np.floor(16 * np.log2(length) + 0.123) / 16))


def length_unit(length: float) -> float:
    """A power of ten near `length`, since gmsh's tolerances are absolute."""
    return float(f"1e{np.floor(np.log10(length) + 1e-6):.0f}")


def margin_of(resolution: Resolution) -> float:
    """Room for the near field to fade: a third of a wavelength, or a share of the period."""
    if resolution.options.margin is not None:
        return resolution.options.margin
    structure = resolution.structure
    ends = [m for m in (structure.stack.above, structure.stack.below) if isinstance(m, Medium)]
    wavenumber = max(map(resolution.travelling_wavenumber, ends), default=resolution.k0.max())
    margin = 2 / wavenumber
    if structure.periods:
        margin = min(margin, 0.5 * max(structure.periods), min(structure.periods))
    return quantised(margin * 1e6) / 1e6


def inner_box(resolution: Resolution) -> Array:
    """The lowest and the highest corner, in metres."""
    structure, dimension = resolution.structure, resolution.dimension
    margin = margin_of(resolution)
    corners = [shape.bounds for shape in structure.drawn] or [np.zeros((1, dimension))]
    points = np.vstack([*corners, *resolution.sources])
    box = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
    if not structure.is_crystal:
        stack = structure.stack
        heights = [*points[:, -1], *(stack.heights[interface] for interface, _ in stack.sheets)]
        ends = [(min(heights), -1), (max(heights), 1)]
        box[:, -1] = [_vertical_end(resolution, height, sign, margin) for height, sign in ends]
        if box[0, -1] == box[1, -1]:
            box[:, -1] += (-margin, margin)
    for axis, period in enumerate(structure.periods):
        box[:, axis] = -period / 2, period / 2
    for name in resolution.options.mirrors:
        box[:, "xyz".index(name)] = 0.0, np.abs(box[:, "xyz".index(name)]).max()
    return box


def clearance(resolution: Resolution, height: float) -> float:
    """From a horizontal plane to the nearest shape or dipole; 0 for an imported geometry."""
    structure = resolution.structure
    spans = [shape.bounds[:, -1] for shape in structure.drawn]
    spans += [source[[-1, -1]] for source in resolution.sources]
    if isinstance(structure.shapes, GmshGeometry):
        return 0.0
    return min((max(low - height, height - high, 0) for low, high in spans), default=np.inf)


def _vertical_end(resolution: Resolution, start: float, sign: int, margin: float) -> float:
    """The box stops at a metal, whose thin skin is far cheaper to extrude than to mesh."""
    stack = resolution.structure.stack
    tiny = 1e-6 * margin
    own = stack.media[stack.level_of(np.array(start - sign * tiny))]
    if isinstance(own, Medium) and resolution.is_opaque(own):
        margin = min(margin, 3 / resolution.wavenumber(own))
    origin, has_near_field = start, bool(resolution.structure.drawn or resolution.sources)
    for height in stack.heights[::-sign]:
        behind = stack.media[stack.level_of(np.array(height - sign * tiny))]
        # Rays carry the near field undimmed through a hyperbolic layer, so the margin starts anew.
        if has_near_field and sign * (height - origin) > tiny and resolution.is_hyperbolic(behind):
            start = float(height)
        distance = sign * (height - start)
        beyond = stack.media[stack.level_of(np.array(height + sign * tiny))]
        if -tiny < distance < 1.3 * margin:
            stops = resolution.is_opaque(beyond) and (distance > tiny or beyond is not own)
            if stops or (distance > 0.7 * margin and not resolution.is_hyperbolic(beyond)):
                return float(height)
        elif distance > 0:
            break
    return start + sign * margin
