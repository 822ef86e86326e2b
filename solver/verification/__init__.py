"""Problems with known answers, to check an installation against."""

import time
from collections.abc import Sequence

import numpy as np

from thinfem.base.errors import Error, ModelError, suggestion
from thinfem.base.parallel import print
from thinfem.verification import conduction, impedance, quench, tables, thin
from thinfem.verification.reference import Reference

PROBLEMS = {
    problem.name: problem
    for module in (conduction, thin, quench, impedance)
    for problem in vars(module).values()
    if isinstance(problem, Reference)
}
"""All reference problems by name."""


def main(names: Sequence[str] | None = None, markdown: bool = False) -> int:
    """Solve reference problems, and print expected and computed values. Collective.

    Args:
        names: The problems to solve; by default all.
        markdown: Whether to print them as the verification page does.

    Returns:
        0 if every value is within its tolerance, else 1.
    """
    names = [names] if isinstance(names, str) else list(names or PROBLEMS)
    for name in names:
        if name not in PROBLEMS:
            raise ModelError(
                f'verify: there is no problem "{name}".{suggestion(name, PROBLEMS)}\n'
                f"Problems: {', '.join(PROBLEMS)}."
            )
    began = time.perf_counter()
    missed = []
    print(tables.PREFACE if markdown else tables.HEADING)
    for problem in map(PROBLEMS.__getitem__, names):
        try:
            values = list(problem.solve())
            failure = ""
        except Error as error:
            values = [np.nan] * len(problem.targets)
            failure = f"\nIt failed: {error}"
        print((tables.section if markdown else tables.lines)(problem, values) + failure)
        if not all(it.is_met(value) for it, value in zip(problem.targets, values, strict=True)):
            missed.append(problem.name)
    if missed:
        print(f"\nMissed: {', '.join(missed)}.")
    elif not markdown:
        print(f"\nAll values are within their tolerances ({time.perf_counter() - began:.0f} s).")
    return int(bool(missed))
