"""Telling gmsh the cell sizes: its fields, which grow away from each feature, and ruled lids."""

from collections import defaultdict
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.meshing.domain import quantised
from qnm_fenicsx.meshing.features import Feature
from qnm_fenicsx.meshing.sizing import PADDING, Sizes

SPOT_GROWTH = {2: 0.5, 3: 0.8}  # of the size with distance from a corner, whose field is a power
NEAR = {2: 0.2, 3: 1.0}  # in extents of a feature. Beyond, its field is weak: cells grow faster
FASTER = {2: 1.8, 3: 2.0}
# In 2D a period bounds the cells anyway, and its faces may cut a shape into short pieces.
NEAR_IN_A_PERIOD = 2.0
LISTS = {1: "CurvesList", 2: "SurfacesList", 3: "VolumesList"}


def _field(kind: str, **settings: Any) -> int:
    field = gmsh.model.mesh.field
    number = field.add(kind)
    for key, value in settings.items():
        (field.setNumbers if isinstance(value, list) else field.setNumber)(number, key, value)
    return int(number)


def install(sizes: Sizes, outer_wavenumber: float) -> None:
    """With cells for waves of `outer_wavenumber` on the top and the bottom."""
    dimension, largest = sizes.dimension, quantised(sizes.largest)
    is_periodic = bool(sizes.resolution.structure.periods)
    near = NEAR_IN_A_PERIOD if is_periodic and dimension == 2 else NEAR[dimension]
    limits = [
        _field("Constant", VIn=quantised(size), VOut=largest, **{LISTS[dimension]: [tag]})
        for tag, size in sizes.bodies.items()
    ]
    lids, groups = sizes.lids(outer_wavenumber), defaultdict(list)
    for lid in sizes.flat_ends() if dimension == 3 and is_periodic else ():
        _rule(sizes, lid, quantised(min(lids.get(lid, largest), *sizes.bodies.values())))
    for feature, size in (sizes.features | lids).items():
        if size < largest:
            groups[feature.dimension, quantised(size)].append(feature)
    limits += [_round_features(sizes, own, size, near) for (_, size), own in groups.items()]
    limits += _round_spots(sizes, near)
    gmsh.model.mesh.field.setAsBackgroundMesh(_field("Min", FieldsList=limits))


def _round_features(sizes: Sizes, features: list[Feature], size: float, near: float) -> int:
    where = {LISTS[features[0].dimension]: [feature.tag for feature in features]}
    sampling = int(4 * max(feature.extent for feature in features) / size) + 8
    distance, largest = _field("Distance", Sampling=sampling, **where), quantised(sizes.largest)
    far = max(near * max(map(sizes.whole_extent, features)) / 2, size)
    ramp = {"InField": distance, "SizeMin": size, "SizeMax": size + largest}
    ramps = [
        _field("Threshold", DistMin=start, DistMax=start + largest / slope, **ramp)
        for start, slope in (
            (size / 8, sizes.growth),
            (far, FASTER[sizes.dimension] * sizes.growth),
        )
    ]
    return _field("Max", FieldsList=ramps)


def _round_spots(sizes: Sizes, near: float) -> list[int]:
    largest, limits = quantised(sizes.largest), []
    growth = sizes.shrink * SPOT_GROWTH[sizes.dimension] / sizes.refinement**0.5
    inner = [face for face in sizes.faces if not sizes.spans_box(face)]
    reach = near * max(map(sizes.whole_extent, inner), default=largest)
    for point, size in sizes.spots:
        centre = dict(zip(("XCenter", "YCenter", "ZCenter"), point, strict=True))
        ramp = {"VIn": quantised(size), "VOut": quantised(size) + largest}
        starts = (0, growth), (max(reach / 2, size), FASTER[sizes.dimension] * growth)
        ramps = [
            _field("Ball", Radius=r, Thickness=largest / g, **ramp, **centre) for r, g in starts
        ]
        limits.append(_field("Max", FieldsList=ramps))
    return limits


def _rule(sizes: Sizes, lid: Feature, size: float) -> None:
    """Give a plain lid a regular grid, which every layer of the PML repeats.

    On a face that is only a few cells wide, gmsh's own mesh has nearly twice the triangles.
    """
    sides = [Feature(1, tag) for _, tag in gmsh.model.getBoundary([(2, lid.tag)], True, False)]
    wanted = [own + sizes.growth * lid.box_gap(other) for other, own in sizes.features.items()]
    wanted += [own + sizes.growth * abs(point[2] - lid.box[0, 2]) for point, own in sizes.spots]
    is_whole = np.allclose(lid.box[:, :2], sizes.box[:, :2], atol=PADDING)
    if len(sides) == 4 and is_whole and min(wanted, default=size) >= size:
        for side in sides:
            gmsh.model.mesh.setTransfiniteCurve(side.tag, int(np.ceil(side.extent / size)) + 1)
        gmsh.model.mesh.setTransfiniteSurface(lid.tag)
