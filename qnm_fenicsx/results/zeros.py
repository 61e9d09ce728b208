"""The zeros of a coefficient beside its poles, as the user sees them."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

from qnm_fenicsx.materials.tensors import Array
from qnm_fenicsx.results.tables import Tabular


@dataclass(frozen=True, eq=False, repr=False)
class Zeros(Tabular):
    """Complex `frequencies` at which a coefficient vanishes, and its `poles`, all in Hz.

    `errors` and `pole_errors` are those of the continuation from real frequencies, not the mesh's.
    """

    name: str
    frequencies: Array
    errors: Array
    poles: Array
    pole_errors: Array
    _comm: MPI.Comm

    def _summary(self) -> tuple[str, list[str], list[list[str]]]:
        kinds = ("zero", self.frequencies, self.errors), ("pole", self.poles, self.pole_errors)
        rows = [
            [kind, f"{f.real:.8g}", f"{f.imag:.6g}", f"{error:.0e}"]
            for kind, values, errors in kinds
            for f, error in zip(values / 1e12, errors / 1e12, strict=True)
        ]
        return f"Roots of {self.name}", ["kind", "Re f (THz)", "Im f (THz)", "error (THz)"], rows

    def plot(self, ax: Any = None) -> Any:
        """The zeros and the poles in the complex plane.

        Args:
            ax: Matplotlib axes to draw in, which only rank 0 needs.

        Returns:
            A matplotlib figure on rank 0, and None on the others.
        """
        from qnm_fenicsx.plotting.scattering import plot_zeros

        return None if self._comm.rank else plot_zeros(self.name, self.frequencies, self.poles, ax)
