"""The forces at a pulse's harmonic: to time by FFT, through the nonlinear law, and back.

Fields and forces are held as weights of a few sampled vectors, so only the weights are transformed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.maxwell.sources import QuadratureRegion
from qnm_fenicsx.modal.projector import Projector
from qnm_fenicsx.modal.waves import Drive, QuadratureRegions, Wave
from qnm_fenicsx.solvers.blocks import norms
from qnm_fenicsx.solvers.reduced import Loads

# Of one region and one tensor: the weights at each frequency, and the samples that they combine.
Piece = tuple[QuadratureRegion, Array, Array]


@dataclass(frozen=True)
class CombinedDrive(Drive):
    """Its forces are known as combinations of a few, and need no second compression."""

    pieces: Sequence[Piece] = field(default_factory=list)
    importance: Array | None = None

    @classmethod
    def of(
        cls, regions: QuadratureRegions, k: Array, pieces: Sequence[Piece], importance: Array
    ) -> "CombinedDrive":
        def force(region: QuadratureRegion, rows: slice) -> Array:
            count = len(regions.mixers[region].axes)
            own = (np.tensordot(w[rows], s[:, :count], 1) for r, w, s in pieces if r is region)
            return sum(own, np.zeros(()))

        return cls(regions, k, impressed=force, pieces=pieces, importance=importance)

    def loads(self, tolerance: float) -> Loads:
        vectors = np.vstack([-region.sampler.loads(samples) for region, _, samples in self.pieces])
        vectors[:, self.regions.problem.walls] = 0
        return Loads(
            np.hstack([weights for _, weights, _ in self.pieces]), vectors, self.importance
        )


class RegionMixer:
    """The pump's steady field on one nonlinear region, from which any pulse's is summed."""

    def __init__(self, pump: Wave, region: QuadratureRegion, tolerance: float) -> None:
        self.region, self.tolerance, self.pump = region, tolerance, pump
        self.mixing, self.projector = pump.drive.regions.mixers[region], Projector([region.sampler])

    @cached_property
    def _steady(self) -> tuple[Array, Array]:
        projector, pump = self.projector, self.pump
        weights, span = projector.span(
            lambda rows: projector.join([pump.total(self.region, rows)]),
            len(pump.k),
            self.tolerance,
        )
        electric = projector.split(span)[0][:, : len(self.mixing.axes)]
        return weights * self.mixing.weight(pump.k)[:, None], np.ascontiguousarray(electric)

    def products(
        self, pulses: Sequence[tuple[Array, Array]], tensor: Array | None
    ) -> tuple[list[Array], Array]:
        """Each pulse is its rows of the pump, evenly spaced, and its Fourier coefficients there.

        Returns the weights of each one's product, from the harmonic of its first row on, and the
        samples that they combine.
        """
        order, comm = self.mixing.order, self.projector.comm
        steady, samples = self._steady
        fields, times, peaks = [], [], []
        for rows, coefficients in pulses:
            count = scipy.fft.next_fast_len(order * len(rows))
            in_time = scipy.fft.ifft(coefficients[:, None] * steady[rows], count, 0, "forward")
            sizes = np.linalg.norm(in_time, axis=1)
            peaks.append(max(sizes.max(), 1e-100))
            is_lit = comm.bcast(sizes >= self.tolerance ** (1 / order) * sizes.max())
            times.append(is_lit)
            fields.append(in_time[is_lit] / peaks[-1])

        def product(weights: Array) -> Array:
            own = self.mixing.product(tensor, np.tensordot(weights, samples, 1))
            missing = len(self.region.sampler.components) - own.shape[1]
            return self.projector.join(
                [np.pad(own, ((0, 0), (0, missing), (0, 0))) if missing else own]
            )

        joined, counts = np.vstack(fields), list(map(len, fields))
        # Each pulse's product is needed only to the tolerance of its peak.
        tops = [own[np.linalg.norm(own, axis=1).argmax()][None] for own in fields]
        least = np.repeat([norms(comm, product(top))[0] + 1e-300 for top in tops], counts)
        weights, span = self.projector.span(
            lambda rows: product(joined[rows]), len(joined), self.tolerance, least
        )
        return [
            *_spectra(np.split(weights, np.cumsum(counts)[:-1]), times, np.power(peaks, order))
        ], self.projector.split(span)[0]


def _spectra(parts: list[Array], times: list[Array], scales: Array) -> Iterator[Array]:
    for part, is_lit, scale in zip(parts, times, scales, strict=True):
        in_time = np.zeros((len(is_lit), part.shape[1]), dtype=complex)
        in_time[is_lit] = scale * part
        yield scipy.fft.fft(in_time, axis=0, norm="forward")
