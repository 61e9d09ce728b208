"""The physics: the wave equation, its currents, PMLs and sources."""

# The binary wheels of PETSc and DOLFINx find the MPI library only if it is loaded already.
import mpi4py.MPI  # noqa: F401
