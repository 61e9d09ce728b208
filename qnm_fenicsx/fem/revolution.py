"""Fields of a body of revolution: one on the half-plane for each azimuthal order.

In the order m > 0, E_ρ and E_z go as √2 cos mφ, and in the order −m as √2 sin mφ. E_φ goes as the
other of the two. This basis is real, so a reciprocal structure's operator stays symmetric.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qnm_fenicsx.fem.sampling import Patch, Sampler
from qnm_fenicsx.fem.space import Space
from qnm_fenicsx.geometry.revolution import in_space
from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.solvers.blocks import norms
from qnm_fenicsx.solvers.orders import by_block, filled

MULTIPOLE_REACH = 4  # the highest order of an octupole, and one to spare


class RevolvedSpace(Space):
    """Test waves of orders up to `reach` can be integrated against its fields."""

    def __init__(self, section: Space, orders: Sequence[int], reach: int = 0) -> None:
        self._section, self.orders = section, tuple(orders)
        self.comm, self.grid, self.partition = section.comm, section.grid, section.partition
        self.mesh, self.cells, self.functions = section.mesh, section.cells, section.functions
        self.kind, self.degree, self.per_cell = section.kind, section.degree, section.per_cell
        self.images, self.local_size = 1, len(orders) * section.local_size
        highest = max(map(abs, orders))
        count = highest + max(highest + 1, MULTIPOLE_REACH, reach) + 1
        self.azimuths = 2 * np.pi * np.arange(count) / count

    @property
    def section(self) -> Space:
        return self._section

    def by_order(self, vector: Array) -> list[tuple[int, Array]]:
        blocks = by_block(vector[None], len(self.orders))
        return [(self.orders[i], blocks[0, i]) for i, _ in filled(self.comm, blocks)]

    def sizes(self, block: Array) -> Array:
        """Of each vector's part in each order."""
        parts = by_block(block, len(self.orders))
        return np.transpose([norms(self.comm, parts[:, i]) for i in range(len(self.orders))])

    def by_cell(self, block: Array) -> Array:
        """Of vectors that each have one order."""
        return self.section.by_cell(by_block(block, len(self.orders)).sum(axis=1))

    def placed(self, block: Array, orders: Array) -> Array:
        """Vectors on the section, each in its order."""
        whole = np.zeros((len(block), self.local_size), dtype=complex)
        places = [self.orders.index(order) for order in orders]
        by_block(whole, len(self.orders))[np.arange(len(block)), places] = block
        return whole

    def function(self, vector: Array) -> Any:
        """Of the strongest order, as (E_ρ, E_z, −ρ E_φ)."""
        strongest = self.sizes(vector[None]).argmax()
        return self.section.function(by_block(vector[None], len(self.orders))[0, strongest])


def frames(azimuths: Array) -> Array:
    """The columns are ρ̂, ẑ and θ̂ = −φ̂: the half-plane's axes in space."""
    cos, sin, zero = np.cos(azimuths), np.sin(azimuths), 0 * azimuths
    columns = np.array([[cos, zero, sin], [sin, zero, -cos], [zero, zero + 1, zero]])
    return np.moveaxis(columns, (0, 1), (-2, -1))


class RevolvedSampler(Sampler):
    """A section's points at some azimuths, with Cartesian components.

    `azimuths` are shaped (turns, 1) for whole rings, and (1, points) for single points. A point
    nearer to the axis than the section's own has a `nearness`, the ratio of their radii.
    """

    def __init__(
        self, space: RevolvedSpace, section: Sampler, azimuths: Array, nearness: Any = 1.0
    ) -> None:
        self.space, self._section, self._orders = space, section, space.orders
        self._azimuths, own = azimuths, section.components
        meridian = section.points[:, :2] * np.stack(np.broadcast_arrays(nearness, 1), axis=-1)
        self.points = in_space(space.grid.foot, meridian, azimuths).reshape(-1, 3)
        self.weights = self.spread(section.weights) / len(azimuths)
        self.cells, self.normals = self.spread(section.cells), self.turned(section.normals)
        # ρ̂ and θ̂ give x and y, and the half-plane's second axis z.
        self.components = np.unique(
            [3 * (c // 3) + i for c in own for i in ((2,) if c % 3 == 1 else (0, 1))]
        ).astype(int)
        orders = np.array(space.orders)[:, None, None]
        phases = np.pi / 2 * (orders < 0) - np.abs(orders) * azimuths
        waves = [np.where(orders == 0, 1, np.sqrt(2) * f(phases)) for f in (np.cos, np.sin)]
        turn = frames(azimuths)
        # Shaped (components, turns, orders, the section's components, 1 or points).
        self._mixing = np.zeros(
            (len(self.components), len(azimuths), len(orders), len(own), azimuths.shape[1])
        )
        for i, target in enumerate(self.components):
            # Across the axis, a Cartesian component is even or odd.
            parity = np.where((orders + (target % 3 < 2)) % 2, nearness, 1)
            for j, source in enumerate(own):
                if target // 3 == source // 3:
                    wave = waves[source in (2, 3, 4)] * parity * turn[..., target % 3, source % 3]
                    self._mixing[i, :, :, j] = wave.swapaxes(0, 1)

    @property
    def section(self) -> Sampler:
        return self._section

    def spread(self, values: Array) -> Array:
        return np.tile(values, len(self._azimuths))

    def turned(self, vectors: Array) -> Array:
        return (frames(self._azimuths) @ vectors[..., None]).reshape(-1, 3)

    def _mixed(self, samples: Array, orders: list[int], transpose: bool) -> Array:
        """Along the second axis: from orders and their components, to components and turns."""
        mixing = self._mixing[:, :, orders]
        rows, turns, count, columns, points = mixing.shape
        mixing = mixing.reshape(rows * turns, count * columns, points)
        mixing = mixing.swapaxes(0, 1) if transpose else mixing
        if points != 1:
            return np.einsum("abp,nbp->nap", mixing, samples)
        return (mixing[..., 0] @ np.ascontiguousarray(samples).view(float)).view(complex)

    def values(self, block: Array, order: int = 0) -> Array:
        section, blocks = self.section, by_block(block, len(self._orders))
        parts, width, points = (
            dict(filled(self.space.comm, blocks)),
            len(section.components),
            len(section.weights),
        )
        samples = np.zeros((len(block), len(parts), width, points), dtype=complex)
        for place, (i, rows) in enumerate(parts.items()):
            samples[rows, place] = section.values(blocks[rows, i], self._orders[i])
        mixed = self._mixed(
            samples.reshape(len(block), len(parts) * width, points), [*parts], False
        )
        return mixed.reshape(len(block), len(self.components), len(self.weights))

    def loads(self, forces: Array, order: int = 0) -> Array:
        section, turns = self.section, len(self._azimuths)
        rings = forces.reshape(len(forces), len(self.components) * turns, len(section.weights)) + 0j
        loads = [
            section.loads(self._mixed(rings, [i], True), m) for i, m in enumerate(self._orders)
        ]
        return np.hstack(loads) / turns


def sampler_on(space: Space, patches: Sequence[Patch], with_curl: bool = False) -> Sampler:
    """A quadrature rule on the mesh, and round the axis if there is one."""
    sampler = Sampler(space.section, patches, with_curl)
    if isinstance(space, RevolvedSpace):
        return RevolvedSampler(space, sampler, space.azimuths[:, None])
    return sampler
