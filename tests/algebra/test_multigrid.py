"""Multigrid on the matrices of real models: it converges quickly, and to the factors' answer."""

import numpy as np
import pytest
from multigrid_models import MODELS, iterate
from scipy import sparse

from thinfem.algebra import costs
from thinfem.algebra.condensation import LONGEST_CHAIN, find_chains

MOST_ITERATIONS = 30


@pytest.mark.parametrize("name", MODELS)
def test_multigrid_converges_in_few_iterations(name):
    for found in iterate(name):
        assert found["converged"]
        assert found["iterations"] <= MOST_ITERATIONS
        assert found["error"] < 1e-5


def test_so_it_does_on_three_ranks(mpirun):
    script = """
        from multigrid_models import iterate
        answer(iterate("flat cells, degree 2") + iterate("wires in plastic"))
    """
    for found in mpirun(3, script)[0]:
        assert found["converged"]
        assert found["iterations"] <= MOST_ITERATIONS
        assert found["error"] < 1e-5


def test_slivers_cost_next_to_no_iterations_on_two_ranks(mpirun):
    script = """
        from multigrid_models import iterations_with_slivers
        answer([iterations_with_slivers(count) for count in (0, 20)])
    """
    without, with_them = mpirun(2, script)[0]
    assert with_them <= without + 3


def test_a_long_chain_is_cut_into_pieces():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(200, 200)).tocsr()
    rows, chain = find_chains(line)
    assert np.bincount(chain).max() == LONGEST_CHAIN
    assert len(rows) == 200 - 200 // (LONGEST_CHAIN + 1)


@pytest.mark.parametrize(
    ("size", "workload", "direct"),
    [
        (10**7, costs.Workload(1, 1000, 1000), True),
        (50_000, costs.Workload(2), True),
        (50_000, costs.Workload(3), False),
        (50_000, costs.Workload(3, matrices=1, solves=1000), True),
        (50_000, costs.Workload(3, matrices=30, solves=500, digits=1), False),
        (10**6, costs.Workload(3, matrices=1, solves=10**6), False),
    ],
)
def test_the_choice_of_solver_follows_the_work(size, workload, direct):
    assert costs.prefers_direct(size, workload) == direct
