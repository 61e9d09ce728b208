"""Cell sizes for a gmsh model, from the waves that its materials carry and from its curvature."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import gmsh
import numpy as np

from qnm_fenicsx.errors import InputError
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.meshing.domain import margin_of
from qnm_fenicsx.meshing.features import Feature
from qnm_fenicsx.meshing.gmsh_model import Labelled, box_of
from qnm_fenicsx.meshing.resolution import RIM_DEGREE, Resolution

GROWTH = {2: 0.6, 3: 0.55}  # of the size, per unit of distance from what needs small cells
# A near field's wavenumber falls as 1 / distance. So in 3D, where cells are dear, elements that
# hold a longer phase may grow faster: by this much for each radian, up to what gmsh can follow.
GROWTH_PER_PHASE, FASTEST_GROWTH = 0.41, 1.2
ARC_PER_PHASE = {2: 0.2, 3: 0.21}  # the angle of a curved cell, over a plane wave's phase in one
TIP = 0.01  # the size at a corner, over the shortest side there, for each radian of phase
RIM = 0.4  # the size along an edge in 3D, over that on its faces
SHEET_RIM = 0.7  # the same at a sheet's rim, whose own plasmons are shorter and more confined
# However long the plasmons, the near field at a rim varies over a share of its sheet's width: about
# as a wave does that has this phase across it. With less, single cells can hold most of the error.
RIM_PHASE = 5.5 * np.pi
SHEET_TIP = 0.2  # the size at a corner of that rim, over the rim's own
TURNING = 0.5  # radians, by which a rim must turn for its corner to be much more singular
SOURCE = 0.1  # the same at a dipole, over its distance from the nearest face
DECAY = 1.1  # a plasmon also decays across its sheet, which takes slightly smaller cells
PADDING = 1e-5  # of the unit, by which gmsh's bounding boxes may exceed what they hold
CELLS_PER_PERIOD = {2: 3.2, 3: 3.5}  # gluing needs three
# What gluing needs at the least: three cells, or two in a half that a mirror unfolds.
FEWEST_PER_PERIOD = {False: 3.05, True: 2.2}
FADED_ORDER = 0.85  # of the usual cells to its phase: far from the shapes, little of it is left
# Along a metal's curved edge, the quadratic cells' shape sets the error at any degree. It goes
# as the fourth power of their arc, which is this many radians at an error of 1.
METAL_ARC = 3.2
WIDEST_ARC = 0.7  # radians: a quarter circle needs more than two cells
# A curved face longer than this many radii is a rounded edge, which holds little of its body.
SLENDER = 8.0
# So is one on a body this many of its diameters thick. Two cells may then span its quarter circle.
ROUNDING, WIDEST_ROUNDING = 3.0, 0.8


class Sizes:
    """For the current model, in its own unit. `shrink` scales curved ones, and growth."""

    def __init__(self, labelled: Labelled, resolution: Resolution, shrink: float = 1.0) -> None:
        self.labelled, self.resolution, self.shrink = labelled, resolution, shrink
        self.dimension = dimension = labelled.dimension
        self.materials: list[Any] = resolution.structure.materials
        self.refinement = resolution.options.refinement
        growth = GROWTH[dimension]
        if dimension == 3:
            phase = resolution.phase_for(resolution.accuracy)
            growth = float(np.clip(GROWTH_PER_PHASE * phase, growth, FASTEST_GROWTH))
        self.growth = shrink * growth / self.refinement**0.5
        self.box = box_of(-1, -1)
        self.largest = self._largest()
        self.bodies = {tag: self._body_size(number) for tag, number in labelled.bodies.items()}
        self.faces = [
            Feature(dimension - 1, tag)
            for _, tag in gmsh.model.getEntities(dimension - 1)
            if tag in labelled.sheets
            or len(set(labelled.sides(tag))) == 2
            or not self._on_box(Feature(dimension - 1, tag), labelled.sides(tag))
        ]
        self.floors = self._floors()
        self.features = {face: self._face_size(face) for face in self.faces}
        if dimension == 3:
            self.features |= {rim: self._rim_size(rim) for rim in self._rims(1)}
        self.spots = self._narrow_spots() + list(map(self._source_spot, resolution.sources))
        if dimension == 3:
            self.spots += self._tip_spots()

    def _floors(self) -> list[Feature]:
        """The faces at which the box ends on a metal."""
        stack, height = self.resolution.structure.stack, self.dimension - 1
        levels = [
            level / self.labelled.unit
            for level, sides in zip(stack.heights, pairwise(stack.media), strict=True)
            if any(map(self.resolution.is_opaque, sides))
        ]
        faces = (Feature(height, tag) for _, tag in gmsh.model.getEntities(height))
        return [
            face
            for face in faces
            if face not in self.faces
            and any(np.abs(face.box[:, height] - level).max() < PADDING for level in levels)
        ]

    def _on_box(self, feature: Feature, sides: list[int] | None = None) -> bool:
        """Whether it lies in a face of the box, or merely splits one material."""
        if sides is not None and len(sides) == 2:
            return True
        misfit = np.abs(feature.box[None] - self.box[:, None]).max(axis=1)[:, : self.dimension]
        return bool(misfit.min() < PADDING * np.ptp(self.box, axis=0).max())

    def whole_extent(self, feature: Feature) -> float:
        return float(np.linalg.norm(self._whole_sides(feature)))

    def _whole_sides(self, feature: Feature) -> Array:
        """Of its box, with the mirror images that it touches."""
        doubled = np.isin(list("xyz"), list(self.resolution.options.mirrors)) & (
            feature.box[0] < PADDING
        )
        return np.ptp(feature.box, axis=0) * (1 + doubled)

    def spans_box(self, face: Feature) -> bool:
        return face.tag not in self.labelled.sheets and face.box[1, 0] > self.box[1, 0] - PADDING

    def _rims(self, dimension: int) -> list[Feature]:
        faces = [(face.dimension, face.tag) for face in self.faces]
        found = gmsh.model.getBoundary(faces, False, False, recursive=dimension == 0)
        rims = (Feature(dimension, tag) for tag in sorted({tag for _, tag in found}))
        return [rim for rim in rims if rim.extent > PADDING or dimension == 0]

    def _for_wave(self, wavenumber: float) -> float:
        resolution = self.resolution
        total = (wavenumber + resolution.envelope_wavenumber) * self.labelled.unit
        return resolution.phase_per_cell / total if total else np.inf

    def _largest(self) -> float:
        resolution, unit = self.resolution, self.labelled.unit
        limits = []
        for name, period in zip("xyz", resolution.structure.periods, strict=False):
            cells = CELLS_PER_PERIOD[self.dimension]
            if self.dimension == 3:
                # The first diffraction order has a phase of 2π across the period.
                least = FEWEST_PER_PERIOD[name in resolution.options.mirrors]
                phase = resolution.phase_for(resolution.accuracy)
                cells = float(np.clip(FADED_ORDER * 2 * np.pi / phase, least, cells))
            limits.append(period / unit / cells / max(self.refinement, 1) * self.shrink)
        limits += [(resolution.options.max_size or np.inf) / unit, np.ptp(self.box, axis=0).max()]
        if resolution.has_plasmons and (bloch := np.linalg.norm(resolution.bloch.fixed)) > 0:
            # Elements hold the static fields of a fixed Bloch vector K only roughly, which lifts
            # them to a wavenumber of about K² h / 2p. Keep that well under the band.
            limits.append(resolution.degree * resolution.k0.min() / bloch**2 / unit)
        return float(min(limits))

    def _body_size(self, number: int) -> float:
        medium = self.materials[number]
        if not isinstance(medium, Medium):
            return self.largest
        return min(self.largest, self._for_wave(self.resolution.travelling_wavenumber(medium)))

    def _shape_size(self, feature: Feature) -> float:
        arc = ARC_PER_PHASE[self.dimension] * self.resolution.phase_per_cell
        widest = WIDEST_ARC
        if (
            feature.dimension == 2
            and np.sort(np.ptp(feature.box, axis=0))[1] < 1.5 * feature.radius
        ):
            # A rounding holds only a share of its body's field, so it may err that much more.
            blunt = self._thickness_behind(feature) / (2 * feature.radius)
            arc *= max(feature.extent / feature.radius / SLENDER, blunt, 1) ** 0.5
            is_long = feature.extent > ROUNDING * feature.radius
            widest = WIDEST_ROUNDING if blunt > ROUNDING and is_long else widest
        size = self.shrink * min(arc, widest) * feature.radius
        return min(size, feature.extent / 2 / self.refinement)

    def _thickness_behind(self, face: Feature) -> float:
        """The least side of any body that it bounds."""
        bodies = gmsh.model.getAdjacencies(2, face.tag)[0]
        return min((self._whole_sides(Feature(3, tag)).min() for tag in bodies), default=0.0)

    def _rim_size(self, rim: Feature) -> float:
        faces = gmsh.model.getAdjacencies(1, rim.tag)[0]
        sizes = [size for face, size in self.features.items() if face.tag in faces]
        is_edge = not self._on_box(rim) and (len(faces) > 1 or not rim.is_seam_of(faces[0]))
        is_edge = is_edge and not rim.is_smooth_joint(faces)
        sheets = [Feature(2, tag) for tag in faces if tag in self.labelled.sheets]
        share = SHEET_RIM if len(sheets) == 1 else RIM
        if len(sheets) == 1 and is_edge and self.resolution.degree >= RIM_DEGREE:
            width = np.sqrt(np.prod(np.sort(self._whole_sides(sheets[0]))[1:]))
            sizes.append(width * self.resolution.phase_per_cell / RIM_PHASE)
        sides = {self.materials[number] for tag in faces for number in self.labelled.sides(tag)}
        if is_edge and not sheets and any(self.resolution.is_metal(side).any() for side in sides):
            sizes.append(METAL_ARC * self.resolution.accuracy**0.25 * rim.radius)
        return (share if is_edge else 1) * min(self._shape_size(rim) if is_edge else np.inf, *sizes)

    def _face_size(self, face: Feature) -> float:
        resolution = self.resolution
        sides = [self.materials[number] for number in self.labelled.sides(face.tag)]
        media = [side for side in sides if isinstance(side, Medium)]
        # A metal's skin needs small cells, though its depth does not.
        wavenumbers = [0.0, *map(resolution.wavenumber, media)]
        if len(sides) == 2:
            wavenumbers.append(resolution.surface_wavenumber(*sides))
            if self.spans_box(face) and (resolution.structure.drawn or resolution.sources):
                wavenumbers.append(resolution.lasting_wavenumber(margin_of(resolution) / 2))
        elif face.tag in self.labelled.sheets:
            sides = (sides or [self.materials[n] for n in self.labelled.bodies.values()]) * 2
        sheet = self.materials[self.labelled.sheets.get(face.tag, 0)]
        if isinstance(sheet, Sheet):
            gap = self._mirror_gap(face) * self.labelled.unit
            plasmon = resolution.plasmon_wavenumbers(sheet, sides[:2], gap).max()
            wavenumbers.append(DECAY * plasmon)
        return min(self._for_wave(max(wavenumbers)), self._shape_size(face))

    def _mirror_gap(self, face: Feature) -> float:
        """To the nearest metal, or half-way to the nearest other sheet."""
        resolution, gaps = self.resolution, [np.inf]
        for other in self.faces:
            sides = [self.materials[number] for number in self.labelled.sides(other.tag)]
            if not other.ends & face.ends and other != face:
                if other.tag in self.labelled.sheets:
                    gaps.append(face.gap_to(other)[0] / 2)
                elif any(resolution.is_metal(side).any() for side in sides):
                    gaps.append(face.gap_to(other)[0])
        for height in resolution.metal_heights / self.labelled.unit:
            gaps.append(np.abs(face.points[:, self.dimension - 1] - height).mean())
        return max(min(gaps), 1e-4 * face.extent)

    def _narrow_spots(self) -> list[tuple[Array, float]]:
        """Where a corner or a curved face comes near another face, with the size to use there."""
        corners = [rim for rim in self._rims(0) if not self._on_box(rim)]
        spots = []
        for feature in corners + [face for face in self.faces if np.isfinite(face.radius)]:
            touching = [face for face in self.faces if face.ends & feature.ends]
            usual = min((self.features[face] for face in touching), default=self.largest)
            least = usual / (100 if self.dimension == 2 else 4)
            if self.dimension == 2 and not feature.dimension:
                shortest = min((face.extent for face in touching), default=np.inf)
                is_kink = not any(np.isfinite(face.radius) for face in touching)
                tip = TIP * shortest * self.resolution.phase_per_cell if is_kink else usual
                spots.append((feature.points[0], min(usual, tip)))
            for other in self.faces + self.floors:
                if other.ends & feature.ends or other == feature or feature.box_gap(other) > usual:
                    continue
                gap, point = feature.gap_to(other)
                size = np.sqrt(gap * feature.radius) if feature.dimension else 1.5 * gap
                size = max(size * self.shrink / self.refinement, least)
                if size < usual:
                    spots.append((point, size))
        return spots

    def _tip_spots(self) -> list[tuple[Array, float]]:
        """The corners of sheets. Cutting cells alone would leave large ones next to tiny ones."""
        leaving = defaultdict(list)
        for rim, size in self.features.items():
            faces = gmsh.model.getAdjacencies(1, rim.tag)[0] if rim.dimension == 1 else ()
            if sum(tag in self.labelled.sheets for tag in faces) == 1 and not self._on_box(rim):
                for point, tangent in rim.departures:
                    leaving[tuple(point.round(6))].append((tangent, size))
        spots = []
        for corner, rims in leaving.items():
            tangents, sizes = zip(*rims, strict=True)
            # On a face of the box, the rim's image leaves the same point.
            is_on = np.abs(self.box - corner).min(axis=0) < PADDING
            turn = np.sum(tangents, axis=0) * (2 * ~is_on if is_on.any() else 1)
            if np.linalg.norm(turn) > TURNING:
                spots.append((np.array(corner), SHEET_TIP * min(sizes)))
        return spots

    def _source_spot(self, position: Array) -> tuple[Array, float]:
        """A dipole samples the field at one point, where it varies over the gap to a face."""
        point = np.pad(position / self.labelled.unit, (0, 3 - self.dimension))
        if self.resolution.options.mirrors:
            point = np.where(self.box[0] > -1e-6, np.abs(point), point)
        faces = self.faces + self.floors
        gap = min((face.distances(point[None])[0] for face in faces), default=self.largest)
        if gap < 1e-9 * self.largest:
            raise InputError(
                "the dipole lies on a sheet or an interface, where its field has no value"
            )
        return point, min(gap, *self.bodies.values()) * SOURCE * self.resolution.phase_per_cell

    def cell_count(self) -> float:
        """A rough count, from bounding boxes, to refuse a hopeless mesh before making it."""

        def boxes(box: Array, dimension: int, size: float) -> float:
            return float(np.prod(np.sort(np.ptp(box, axis=0))[-dimension:] / size))

        count = sum(boxes(f.box, f.dimension, size) for f, size in self.features.items())
        for tag, size in self.bodies.items():
            count += boxes(box_of(self.dimension, tag), self.dimension, size) / 2
        return count * (2 if self.dimension == 2 else 5)

    def lids(self, wavenumber: float) -> dict[Feature, float]:
        """The layers beyond the box inherit the cells of its top and bottom."""
        size = self._for_wave(wavenumber)
        if size > 0.9 * max(self.bodies.values()):
            return {}
        return {face: min(size, self.features.get(face, np.inf)) for face in self.flat_ends()}

    def flat_ends(self) -> list[Feature]:
        height = self.dimension - 1
        faces = (Feature(height, tag) for _, tag in gmsh.model.getEntities(height))
        return [f for f in faces if np.ptp(f.box[:, height]) < PADDING and self._on_box(f)]
