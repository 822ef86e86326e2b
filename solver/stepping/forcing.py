"""How far each of Newton's linear solves reduces its residual: the forcing term."""

import numpy as np

LOOSE_FORCING = 0.3
"""Multigrid solves of a nonlinear problem stop at this share of their first residual."""

TIGHT_FORCING = 0.05
"""Or at this where the tolerance is below `MANY_DIGITS`: fewer, better iterations are cheaper."""

MANY_DIGITS = 1e-6

DIRECT_FORCING = 1e-3
"""With factors, each Krylov iteration gains digits."""

LINEAR_MARGIN = 0.05
"""A linear problem is solved this far within its tolerance, so that one solve will do."""

LEAST_REDUCTION = {"direct": 1e-10, "step": 1e-7, "steady": 3e-6}
"""The most that is asked of one linear solve. A steady one takes two: the second shows the rate."""


def nonlinear_forcing(tolerance: float, direct: bool) -> float:
    """For a problem that needs several iterations anyway."""
    if direct:
        return DIRECT_FORCING
    return LOOSE_FORCING if tolerance > MANY_DIGITS else TIGHT_FORCING


def linear_forcing(tolerance: float, direct: bool, expected_update: float, is_step: bool) -> float:
    """For a linear problem, whose update is expected to be this share of the largest rise."""
    wanted = LINEAR_MARGIN * tolerance / expected_update
    least = LEAST_REDUCTION["direct" if direct else "step" if is_step else "steady"]
    return float(np.clip(wanted, least, LOOSE_FORCING))
