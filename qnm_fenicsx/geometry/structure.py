"""A structure: shapes, or a gmsh model, in a layered stack or a crystal's cell."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qnm_fenicsx.errors import NEGLIGIBLE, InputError, positive
from qnm_fenicsx.geometry.lattice import Lattice
from qnm_fenicsx.geometry.placement import AnyMaterial, Shape
from qnm_fenicsx.materials.media import Medium, PerfectConductor, vacuum
from qnm_fenicsx.materials.sheets import Sheet
from qnm_fenicsx.materials.tensors import Array, are_equal

Bulk = Medium | PerfectConductor


@dataclass(frozen=True, eq=False)
class Layer:
    """A film of bulk material. A continuous sheet goes among the layers as itself.

    Args:
        material: A `Medium`.
        thickness: In metres.
    """

    material: Medium
    thickness: float

    def __post_init__(self) -> None:
        if not isinstance(self.material, Medium):
            raise InputError("the material of a layer with a thickness must be a bulk medium")
        positive("thickness", self.thickness)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stack:
    """Layers between two half-spaces, whose top is at height 0 (y in 2D, z in 3D).

    Args:
        above: An isotropic `Medium`, or `pec`.
        layers: `Layer` objects and continuous sheets, listed downwards.
        below: An isotropic `Medium`, or `pec`.
        period: One length in 2D and two in 3D, in metres; None for a single scatterer.
        lattice: In place of `period` in 3D, two vectors (x, y) in metres.
    """

    above: Bulk = vacuum
    layers: Sequence[Layer | Sheet] = ()
    below: Bulk = vacuum
    period: float | Sequence[float] | None = None
    lattice: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        for key, material in (("above", self.above), ("below", self.below)):
            if not isinstance(material, Bulk):
                raise InputError(f"{key} must be a bulk medium or pec")
            if isinstance(material, Medium) and not material.is_isotropic:
                raise InputError(
                    f"{key} must be isotropic: a PML in an anisotropic half-space "
                    "can amplify. Give the material as a layer of finite thickness"
                )
        if not all(isinstance(layer, Layer | Sheet) for layer in self.layers):
            raise InputError("layers must be Layer(medium, thickness) objects or sheets")
        Lattice.of(self.period, self.lattice, 1, 2)
        if len({interface for interface, _ in self.sheets}) < len(self.sheets):
            raise InputError("layers has two sheets in a row: put a layer between them")

    @property
    def media(self) -> list[Bulk]:
        """From `above` to `below`."""
        films = [layer.material for layer in self.layers if isinstance(layer, Layer)]
        return [self.above, *films, self.below]

    @property
    def heights(self) -> Array:
        """Of the interfaces, downwards: number i lies under medium number i."""
        thicknesses = [layer.thickness for layer in self.layers if isinstance(layer, Layer)]
        return -np.cumsum([0.0, *thicknesses])

    @property
    def sheets(self) -> list[tuple[int, Sheet]]:
        """The continuous sheets, each with the number of its interface."""
        return [
            (sum(isinstance(other, Layer) for other in self.layers[:i]), layer)
            for i, layer in enumerate(self.layers)
            if isinstance(layer, Sheet)
        ]

    def level_of(self, height: Array) -> Array:
        """The number of the medium at each height."""
        return np.searchsorted(-self.heights, -height)


@dataclass(frozen=True, eq=False, kw_only=True)
class Crystal:
    """A cell, centred on the origin, that repeats in every direction.

    Args:
        period: Two or three lengths, in metres.
        background: The `Medium` round the shapes, or `pec`.
        lattice: In place of `period`, two or three vectors in metres.
    """

    period: Sequence[float] | None = None
    background: Bulk = vacuum
    lattice: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.background, Bulk):
            raise InputError("background must be a bulk medium or pec")
        if not len(Lattice.of(self.period, self.lattice, 2, 3).vectors):
            raise InputError("a crystal needs a period or a lattice")


@dataclass(frozen=True, eq=False)
class GmshGeometry:
    """Your own geometry. It fills a box, which is one period wide if the structure is periodic.

    A .geo file is a script and can run commands: open only those that you trust.

    Args:
        source: A .geo or .msh file; or `gmsh.model`, which must not change until it is meshed.
        materials: The material of each physical group, by its name or its number.
        unit: The length of one of the drawing's units, in metres.
    """

    source: Any
    materials: Mapping[Any, AnyMaterial]
    _: KW_ONLY
    unit: float
    drawing: Any = field(init=False, repr=False, default=None)  # of a live model

    def __post_init__(self) -> None:
        positive("unit", self.unit)
        if hasattr(self.source, "getCurrent") and sys.modules["gmsh"].isInitialized():
            object.__setattr__(self, "drawing", summary_of(self.source))
        for group, material in self.materials.items():
            if not isinstance(material, AnyMaterial):
                raise InputError(f"the material of group '{group}' must be a Medium, Sheet or pec")


def summary_of(model: Any) -> tuple[str, list[Any]]:
    """The name of gmsh's current model, and enough of it to tell another drawing."""
    points = [(tag, *model.getValue(0, tag, [])) for _, tag in model.getEntities(0)]
    return model.getCurrent(), [*model.getEntities(), *points]


@dataclass(frozen=True, eq=False)
class Structure:
    """Shapes in their surroundings.

    Args:
        surroundings: A `Stack` or a `Crystal`.
        shapes: A list, in which a later shape covers an earlier one; or a `GmshGeometry`.

    Raises:
        InputError: If the shapes differ in dimension, or one is wider than the period.
    """

    surroundings: Stack | Crystal
    shapes: Sequence[Shape] | GmshGeometry = ()

    def __post_init__(self) -> None:
        if not isinstance(self.surroundings, Stack | Crystal):
            raise InputError("a Structure begins with a Stack or a Crystal")
        if isinstance(self.shapes, GmshGeometry):
            return
        if not isinstance(self.shapes, Sequence) or not all(
            isinstance(shape, Shape) for shape in self.shapes
        ):
            raise InputError("shapes must be a list of shapes, or a GmshGeometry")
        for number, shape in enumerate(self.shapes, start=1):
            name = f"shape {number} ({type(shape).__name__.lower()})"
            if shape.dimension != self.dimension:
                given = f"period has {len(self.periods)} length(s)" if self.periods else "shape 1"
                given = given if self.surroundings.lattice is None else "there is a lattice"
                raise InputError(
                    f"{name} is {shape.dimension}D, but {given}, which makes the structure "
                    f"{self.dimension}D"
                )
            widths = np.ptp(shape.bounds, axis=0)
            for axis, width, period in zip("xyz", widths, self.periods, strict=False):
                if width > period * (1 + NEGLIGIBLE) and not (self.lattice.shear or shape.rotation):
                    raise InputError(
                        f"{name} has a width of {width:g} m along {axis}, more than the period "
                        f"of {period:g} m"
                    )

    @property
    def is_crystal(self) -> bool:
        return isinstance(self.surroundings, Crystal)

    @cached_property
    def stack(self) -> Stack:
        """The layers; those of a crystal are its background alone."""
        if isinstance(self.surroundings, Stack):
            return self.surroundings
        return _Uniform(above=self.surroundings.background, below=self.surroundings.background)

    @property
    def periods(self) -> tuple[float, ...]:
        """Along the first axes; empty for a single scatterer."""
        return tuple(self.lattice.periods.tolist())

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice.of(self.surroundings.period, self.surroundings.lattice, 1, 2, 3)

    @property
    def is_bare(self) -> bool:
        """Whether it is a flat stack with no period."""
        return not (self.periods or self.shapes)

    def plot(self, light: Any = None) -> Any:
        """A picture of the materials, the sheets and the cell.

        Args:
            light: A `PlaneWave` or a `Dipole` to show.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.sketch import plot_structure

        return plot_structure(self, light)

    @property
    def drawn(self) -> Sequence[Shape]:
        return () if isinstance(self.shapes, GmshGeometry) else self.shapes

    @property
    def dimension(self) -> int:
        """2 or 3; 0 for a lone gmsh model, whose mesh tells, and for a bare stack."""
        if self.periods:
            return len(self.periods) + (not self.is_crystal)
        return self.drawn[0].dimension if self.drawn else 0

    @property
    def materials(self) -> list[AnyMaterial]:
        """Each once, in an order that a region's number refers to."""
        found: list[AnyMaterial] = [*self.stack.media, *(sheet for _, sheet in self.stack.sheets)]
        if isinstance(self.shapes, GmshGeometry):
            found += self.shapes.materials.values()
        for shape in self.drawn:
            found += [shape.filling] if shape.coating is None else [shape.filling, shape.coating]
        return list(dict.fromkeys(found))

    @property
    def laws(self) -> list[Any]:
        """The materials, without `pec`."""
        return [m for m in self.materials if not isinstance(m, PerfectConductor)]

    @property
    def allows_gain(self) -> bool:
        return any(material.allow_gain for material in self.laws)

    @property
    def is_reciprocal(self) -> bool:
        return all(are_equal(t, t.T) for material in self.laws for t in material.tensors)

    @property
    def layout(self) -> str:
        """What the structure is made of, without any size or value. Files of modes store it."""
        number, stack = self.materials.index, self.stack
        parts = [f"{len(self.periods)} periods", *(f"medium {number(m)}" for m in stack.media)]
        parts += [f"sheet {number(sheet)} at {interface}" for interface, sheet in stack.sheets]
        if isinstance(self.shapes, GmshGeometry):
            parts += [f"group {name} of {number(m)}" for name, m in self.shapes.materials.items()]
        for shape in self.drawn:
            coating = "" if shape.coating is None else f" in {number(shape.coating)}"
            parts.append(f"{type(shape).__name__} of {number(shape.filling)}{coating}")
        return "; ".join(parts)


class _Uniform(Stack):
    """One medium everywhere. With no PMLs to spoil, it may be anisotropic."""

    def __post_init__(self) -> None:
        pass
