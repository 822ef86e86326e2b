"""The PETSc options of factorisations, and of PETSc's own multigrid."""

from typing import Any

import numpy as np
from petsc4py import PETSc

REPEATED_UP_TO = 20_000
"""Up to this size each rank factorises the whole system: sharing it out would be all latency."""

MUMPS_FROM = {1: np.inf, 2: 20_000, 3: 1_500}
"""By dimension. PETSc's own factorisation is serial, but has less overhead for small systems."""

GAMG_OPTIONS: dict[str, Any] = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_coarse_eq_limit": 400,
    # Weak links are dropped on the finest level only: on coarser ones, flat cells would fill in.
    "pc_gamg_threshold": 0.03,
    "pc_gamg_threshold_scale": 0.0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
"""What lies under a user's options for an iterative preconditioner."""


def direct_options(
    size: int, dimension: int, ranks: int, may_repeat: bool = True
) -> dict[str, Any]:
    """The PETSc options of a factorisation."""
    repeated = ranks > 1 and size <= REPEATED_UP_TO and may_repeat
    # PETSc's bound on pivots is absolute, but conductances come in any size.
    options: dict[str, Any] = {"pc_type": "lu", "pc_factor_zeropivot": 1e-300}
    wants_mumps = size > MUMPS_FROM[dimension] and PETSc.Sys.hasExternalPackage("mumps")
    if wants_mumps or (ranks > 1 and not repeated):
        options |= {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 60}
    elif dimension > 1 and PETSc.Sys.hasExternalPackage("metis"):
        # With shells or wires, PETSc's own dissection makes a factorisation several times slower.
        options["pc_factor_mat_ordering_type"] = "metisnd"
    if repeated:
        inner = {f"redundant_{name}": value for name, value in options.items()}
        return {"pc_type": "redundant", **inner}
    return options
