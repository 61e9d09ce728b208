"""From a structure to its mesh: sizes, gmsh, PMLs, periodic faces, grading and morphing."""

# The binary wheels of PETSc and DOLFINx find the MPI library only if it is loaded already.
import mpi4py.MPI  # noqa: F401
