"""Finite element spaces, assembly, sampling and symmetry sectors. Nothing here states physics."""

# The binary wheels of PETSc and DOLFINx find the MPI library only if it is loaded already.
import mpi4py.MPI  # noqa: F401
