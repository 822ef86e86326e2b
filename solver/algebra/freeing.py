"""Giving memory back between the stages of a large solve, so that their peaks do not add up."""

import ctypes
from contextlib import suppress

from mpi4py import MPI
from petsc4py import PETSc

FROM_UNKNOWNS = 100_000
"""On each rank. A smaller model would only have to ask for the same memory again."""


def return_freed_memory(comm: MPI.Comm, unknowns: int) -> None:
    """Hand to the system what a model with this many unknowns in all has freed. Collective.

    On several ranks, PETSc's objects outlive their last use. And the C library keeps the gaps
    between small arrays, though it takes new memory for each large one.
    """
    if unknowns < FROM_UNKNOWNS * comm.size:
        return
    PETSc.garbage_cleanup(comm)
    with suppress(OSError, AttributeError):  # only GNU's C library has it
        ctypes.CDLL(None).malloc_trim(0)
