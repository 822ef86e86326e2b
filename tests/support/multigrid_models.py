"""Small models that are hard for multigrid, and its solves with their matrices."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
from mpi4py import MPI
from scipy import sparse

import thinfem as tf
from thinfem.algebra import costs
from thinfem.algebra.maps import as_petsc
from thinfem.algebra.operator import Operator
from thinfem.algebra.solver import LinearSolver, Workload
from thinfem.equations.term import Stage
from thinfem.studies.arguments import checked_start
from thinfem.studies.problem import Problem


def layers(cells, degree, cell_type="hexahedron"):
    """Cells down to 1:2,000, in layers with a contrast of 130."""
    across = 1e-2 * np.linspace(0, 1, cells + 1) ** 1.3
    through = np.r_[2e-4 * np.linspace(0, 1, 7) ** 3, 2.5e-4, 6e-4, 2e-3]
    regions = {"copper": lambda x: x[2] > 0, "paste": lambda x: abs(x[2] - 2.25e-4) < 2.5e-5}
    mesh = tf.box(across, across, through, cell_type=cell_type, regions=regions)
    return tf.Model(mesh, degree).add(
        tf.Solid("copper", tf.Material(390, 3.4e6)),
        tf.Solid("paste", tf.Material(3, 2e6)),
        tf.Convection("zmax", 1e3, 300),
    )


def bundle():
    """Gold wires that pass within each other's circles, in barely cooled plastic."""
    grid = np.linspace(0, 2e-3, 13)
    gold = tf.Material(317, 2.5e6)
    arcs = [tf.bezier([3e-4, y, 6e-4], [17e-4, y, 6e-4], 4e-4) for y in 9e-4 + 6e-5 * np.arange(5)]
    return tf.Model(tf.box(grid, grid, grid)).add(
        tf.Solid("domain", tf.Material(0.5, 1.6e6)),
        tf.Convection("zmax", 10, 300),
        [tf.Wire(f"wire {number}", arc, 12.5e-6, gold) for number, arc in enumerate(arcs)],
    )


MODELS = {
    "flat cells": lambda: layers(20, 1),
    "flat cells, degree 2": lambda: layers(7, 2),
    "flat tetrahedra": lambda: layers(20, 1, "tetrahedron"),
    "wires in plastic": bundle,
}


def iterate(name):
    """Solves for a steady state and for long and short steps, and their errors against LU."""
    model = MODELS[name]()
    found = []
    with ExitStack() as resources:
        problem = Problem(
            model._specification(), checked_start(300, "initial"), "adaptive", resources
        )
        heat = problem.heat
        operator = Operator(heat.maps.trial, heat.maps.test, heat.free)
        blocks = problem.discretisation.blocks(heat.free)
        factors = LinearSolver({"pc_type": "lu"}, Workload(3), resources)
        multigrid = LinearSolver({}, Workload(3), resources, blocks)
        resources.enter_context(mock.patch.object(costs, "ALWAYS_DIRECT", 0))
        resources.enter_context(mock.patch.object(costs, "can_factorise", lambda *_: False))
        load = 1 + np.cos(np.arange(len(heat.free)))
        # The third has the levels of the second renewed; the last solves with the transpose.
        for alpha, transposed in ((0, False), (10, False), (30, False), (1e7, False), (1, True)):
            state = heat.evaluate(np.zeros(heat.maps.trial.owned), Stage(alpha=alpha)).state
            operator.update(heat.jacobian(state))
            factors.set_matrix(operator.matrix)
            multigrid.set_matrix(operator.matrix)
            exact = factors.solve(load, 1e-8, transposed).values
            solution = multigrid.solve(load, 1e-7, transposed)
            assert not multigrid.direct
            error, size = np.max(
                heat.comm.allgather([abs(solution.values - exact).max(), abs(exact).max()]), axis=0
            )
            found.append(
                {
                    "converged": bool(solution.converged),
                    "iterations": solution.iterations,
                    "error": error / size,
                }
            )
    return found


def iterations_with_slivers(count, side=14):
    """For a cube of resistors, in which some squares are tied as the corners of a sliver are."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    whole = sparse.kronsum(sparse.kronsum(line, line), line)
    size = side**3
    for corner in np.linspace(side, size - side**2 - 2, count).astype(int):
        tie = np.zeros((1, size))
        tie[0, corner + np.array([0, 1, side**2, side**2 + 1])] = 1, -1, -1, 1
        whole += 1e3 * sparse.csr_array(tie).T @ sparse.csr_array(tie)
    comm = MPI.COMM_WORLD
    rows = np.array_split(np.arange(size), comm.size)[comm.rank]
    matrix = as_petsc(comm, sparse.csr_array(whole)[rows], len(rows))
    with ExitStack() as resources, mock.patch.object(costs, "prefers_direct", lambda *_: False):
        solver = LinearSolver({}, Workload(3), resources)
        for scale in (1, 2):  # the second renews the levels
            matrix.scale(scale)
            solver.set_matrix(matrix)
            solution = solver.solve(1 + np.cos(rows), 1e-7)
        assert solution.converged
        assert not solver.direct
    return solution.iterations
