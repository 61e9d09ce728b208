"""The modes of a periodic structure along a path of Bloch vectors, or against the angle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnm_fenicsx.bands import parse_bands
from qnm_fenicsx.errors import InputError, positive, reals
from qnm_fenicsx.geometry.light import PlaneWave
from qnm_fenicsx.materials.media import Medium
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.model import Model
from qnm_fenicsx.studies.sweeps import Branches, modes_along, partners_of
from qnm_fenicsx.units import SPEED_OF_LIGHT
from qnm_fenicsx.validation import bloch_vector_of

LINE_POINTS = 200  # along the path and across each band, on which light lines are traced


@dataclass(frozen=True, repr=False)
class BandDiagram(Branches):
    """`values` are the angles, in radians, or the distances along the path, in rad/m.

    A branch is NaN before it enters the band and after it leaves.
    """

    _model: Model
    _corners: Array | None
    _labels: Sequence[str]

    def plot(self, ax: Any = None) -> Any:
        """The branches, coloured by Q, beside the light line of each diffraction order.

        Args:
            ax: Matplotlib axes to draw in, which only rank 0 needs.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.maps import plot_bands

        if self._model.comm.rank:
            return None
        x = np.linspace(self.values.min(), self.values.max(), LINE_POINTS)
        ticks = None if self._corners is None else (_distances(self._corners), self._labels)
        lines = [(x, *line) for line in self._light_lines(x)]
        return plot_bands(self.values, self.frequencies, self.q, lines, ticks, self._model.axis, ax)

    def _light_lines(self, x: Array) -> list[tuple[Array, Array]]:
        """Frequencies, and over those and x a function that vanishes where an order grazes."""
        model, lines = self._model, []
        structure, bands = model.structure, parse_bands(model.band)
        for band in bands:
            f = np.linspace(*band, LINE_POINTS)
            if self._corners is None:
                assert isinstance(model.light, PlaneWave)
                lights = (replace(model.light, angle=angle) for angle in x)
                posed = structure, structure.dimension
                along = np.stack([bloch_vector_of(*posed, w, None, bands).at(f) for w in lights], 1)
            else:
                along = _along(self._corners, x)[None]
            for medium in dict.fromkeys((structure.stack.above, structure.stack.below)):
                if isinstance(medium, Medium):
                    index_squared = (medium.permittivity(f) * medium.mu_tensor[0, 0]).real
                    squared = (2 * np.pi * f / SPEED_OF_LIGHT) ** 2 * index_squared
                    reach = np.sqrt(max(squared.max(), 0)) + np.linalg.norm(along, axis=2).max()
                    for step in structure.lattice.orders(reach)[1]:
                        lines.append((f, np.sum((along + step) ** 2, axis=2) - squared[:, None]))
        return lines


def band_diagram(
    model: Model,
    *,
    path: Sequence[Any] | None = None,
    angles: ArrayLike | None = None,
    points: int = 30,
    labels: Sequence[str] = (),
) -> BandDiagram:
    """Every mode in the model's band, followed along a path or against the light's angle.

    Args:
        model: Of a periodic structure.
        path: The Bloch vectors at its corners, in rad/m: numbers, or vectors (x, y, z).
        angles: In place of a path, those of the model's plane wave, in radians.
        points: About how many lie on the path, whose corners are among them.
        labels: Of the corners, such as "Γ".

    Returns:
        A `BandDiagram`.
    """
    if (path is None) == (angles is None):
        raise InputError("give either a path of Bloch vectors or angles")
    if not model.structure.periods:
        raise InputError("a band diagram needs a period, or a lattice")
    if path is None:
        if not isinstance(light := model.light, PlaneWave):
            raise InputError("a band diagram against the angle needs a plane wave")
        values, corners = np.atleast_1d(np.asarray(angles, dtype=float)), None
        models = [replace(model, light=replace(light, angle=a), bloch_vector=None) for a in values]
    else:
        given = [reals("each corner of the path", np.atleast_1d(k), 1, 2, 3) for k in path]
        corners = np.reshape([np.pad(k, (0, 3 - len(k))) for k in given], (-1, 3))
        if len(corners) < 2 or not np.diff(ends := _distances(corners)).all():
            raise InputError("a path needs two or more corners, each different from the one before")
        if len(labels) not in (0, len(corners)):
            raise InputError(f"{len(labels)} labels were given for {len(corners)} corners")
        step = ends[-1] / max(positive("points", points) - 1, 1)
        legs = [np.linspace(a, b, max(round((b - a) / step), 1) + 1) for a, b in pairwise(ends)]
        values = np.unique(np.concatenate(legs))
        models = [replace(model, bloch_vector=k) for k in _along(corners, values)]
    # A copy, so that no model keeps its matrices.
    found = modes_along(lambda i: replace(models[i]), range(len(models)))[1]
    return BandDiagram(values, *_linked(found), model, corners, labels)


def _distances(corners: Array) -> Array:
    return np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))


def _along(corners: Array, distances: Array) -> Array:
    return np.transpose([np.interp(distances, _distances(corners), axis) for axis in corners.T])


def _linked(found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Frequencies and overlaps, with a new branch for each mode that continues none."""
    most = sum(len(candidates) for candidates, _ in found)
    frequencies = np.full((len(found), most), complex("nan+nanj"))
    overlaps = np.full(frequencies.shape, np.nan)
    count, branches, last = 0, np.zeros(0, dtype=int), found[0][1][:0]
    for i, (candidates, prints) in enumerate(found):
        partners, fits = partners_of(last, prints, candidates)
        own, goes_on = np.full(len(candidates), -1), partners >= 0
        own[partners[goes_on]], overlaps[i, branches[goes_on]] = branches[goes_on], fits[goes_on]
        fresh = np.flatnonzero(own < 0)
        own[fresh], count = count + np.arange(len(fresh)), count + len(fresh)
        frequencies[i, own], branches, last = candidates, own, prints
    return frequencies[:, :count], overlaps[:, :count]
