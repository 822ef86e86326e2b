"""The workloads of `run.py`, one in each process: python workloads.py NAME ARGUMENT...

Each prints one line of JSON with its figures.
"""

import itertools
import json
import os
import resource
import runpy
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

# isort: split
import numpy as np

type Figures = dict[str, Any]

CLOCK = time.process_time if os.environ.get("BENCH_CPU") else time.perf_counter
"""`run.py --cpu` sets that."""


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    """A value, and the seconds that the slowest rank took for it."""
    MPI.COMM_WORLD.Barrier()
    start = CLOCK()
    value = work()
    MPI.COMM_WORLD.Barrier()
    return value, CLOCK() - start


def distributed(make: Callable[[], Any]) -> tuple[Any, float]:
    """A mesh, and the seconds to read and distribute it."""

    def work() -> Any:
        mesh = make()
        mesh.dolfinx  # noqa: B018  (distributes it)
        return mesh

    return timed(work)


def figures(result: Any, reading: float) -> Figures:
    """What every solve reports."""
    return {"unknowns": result.unknowns, "seconds reading": reading, **result.statistics}


def script(path: str, *arguments: str) -> Figures:
    """Any script, as it is."""
    sys.argv = [path, *arguments]
    sys.path.insert(0, str(Path(path).parent))
    runpy.run_path(path, run_name="__main__")
    return {}


def block(path: str, output: str | None = None) -> Figures:
    """The block of the peers."""
    import block as case

    import thinfem as tf

    mesh, reading = distributed(lambda: tf.read_mesh(path))
    result, seconds = timed(lambda: case.solve(case.build(mesh), output))
    return {**figures(result, reading), "seconds": seconds}


def again(path: str) -> Figures:
    """The block twice, with different sources."""
    import block as case

    import thinfem as tf

    mesh = tf.read_mesh(path)
    first, second = (case.solve(case.build(mesh, source)).statistics for source in (1e7, 2e7))
    return {"first": first["seconds building"], "second": second["seconds building"]}


def shells(cells: str) -> Figures:
    """Four heated cables in a stack, each meshed by itself, with insulation between them."""
    import thinfem as tf

    def cable(number: int) -> Any:
        count = round(int(cells) * (1, 0.85, 1.1, 0.95)[number])
        across = np.linspace(0, 8e-3, count + 1)
        return tf.box(across, across, 2.1e-3 * number + np.linspace(0, 2e-3, count // 4 + 1))

    names = [f"cable{number}" for number in range(4)]
    mesh, reading = distributed(lambda: tf.join(*map(cable, range(4)), names=names))
    layers = [tf.Layer(tf.materials.kapton(), 1e-4, cells=3)]
    model = tf.Model(mesh).add(
        tf.Solid(names, tf.Material(lambda T: 40 * T**0.8, lambda T: 100 * T + 7 * T**3)),
        tf.HeatSource(names[0], lambda x: 2e9 * x[0]),
        tf.Temperature(f"{names[3]}_zmax", 4.2),
    )
    for a, b in itertools.pairwise(names):
        model.add(tf.Shell(f"on {a}", layers, between=(f"{a}_zmax", f"{b}_zmin")))
    return figures(model.transient(4.2, 0.5, step=0.025), reading)


def chip(size: str, steps: str = "10") -> Figures:
    """The chip package, with the paper's steps."""
    from thinfem.cases import chip_package

    mesh, reading = distributed(lambda: chip_package.geometry(float(size)))
    return figures(chip_package.build(mesh).transient(300, 0.1 * int(steps), step=0.1), reading)


def demo(size: str) -> Figures:
    """The chip package as its case runs it."""
    from thinfem.cases import chip_package

    model = chip_package.build(chip_package.geometry(float(size)))
    result = model.transient(300, 1.0, times=np.linspace(0.1, 1, 10))
    return {**figures(result, 0), "rise": result.max_temperature() - 300}


def _module_case() -> dict[str, Any]:
    """The names in the power module's file, so that a version without this case can run it too."""
    import __future__

    import thinfem.cases

    vars(thinfem.cases).setdefault("main", None)
    path = Path(__file__).parents[1] / "cases" / "power_module.py"
    names: dict[str, Any] = {"__name__": path.stem}
    # Its annotations name classes that such a version lacks.
    exec(compile(path.read_text(), path, "exec", __future__.annotations.compiler_flag), names)
    return names


def pulses(size: str, periods: str) -> Figures:
    """The power module with 400 W in its die for the first half of each 20 ms."""
    case = _module_case()
    model = case["build"](float(size), power=lambda t: 400.0 * (t % 0.02 < 0.01))
    result = model.transient(case["COOLANT"], 0.02 * float(periods))
    return {**figures(result, 0), "rise": result.history["max temperature"].max() - case["COOLANT"]}


def profile() -> Figures:
    """The response of a small stack's compact model to a million random powers."""
    import stack

    import thinfem as tf

    impedance = stack.impedance_of(stack.geometry(4))
    t = np.linspace(0, 100, 1_000_000)
    power = tf.Table(t, np.random.default_rng(0).uniform(0, 50, len(t)))
    return {"seconds": timed(lambda: impedance.response({"heated": power}, t))[1]}


def grid(nodes: str) -> Figures:
    """Two steps of the block, on a grid of tetrahedra, which needs no mesh file."""
    import block as case

    import thinfem as tf

    axis = np.linspace(0, 1e-2, int(nodes))
    regions = {"jacket": lambda x: x[0] > 0, "core": lambda x: np.abs(x - 5e-3).max(axis=0) < 2e-3}
    mesh = tf.box(axis, axis, axis, regions=regions)
    mesh = mesh.with_boundary("bottom", normal=(0, 0, -1)).with_boundary("top", normal=(0, 0, 1))
    return figures(case.build(mesh).transient(4.2, 0.05, step=0.025, scheme="euler"), 0)


def _module_mesh(size: float) -> Any:
    """The case's mesh by Gmsh's HXT, since its default takes many minutes for a million nodes."""
    from unittest import mock

    import thinfem as tf
    from thinfem.cases import power_module

    from_gmsh = tf.Mesh.from_gmsh

    def by_hxt(draw: Callable[[Any], None], **options: Any) -> Any:
        def draw_and_choose(model: Any) -> None:
            import gmsh

            draw(model)
            gmsh.option.setNumber("Mesh.Algorithm3D", 10)

        return from_gmsh(draw_and_choose, **options)

    with mock.patch.object(tf.Mesh, "from_gmsh", by_hxt):
        return power_module.geometry(size)


def _device(name: str, degree: int, size: float) -> Any:
    import qfn
    import stack

    import thinfem as tf
    from thinfem.cases import chip_package, power_module

    if name == "stack":
        return stack.build(stack.geometry(int(size)), degree)
    if name == "qfn":
        return qfn.build(qfn.geometry(size), degree)
    if name == "module":
        return power_module.build(power=100.0, degree=degree, mesh=_module_mesh(size))
    model = chip_package.build(chip_package.geometry(size))
    return tf.Model(model.mesh, degree).add(model.statements)


def krylov(name: str, degree: str, size: str) -> Figures:
    """One solve to 1e-6 with a device's first steady Jacobian, by multigrid alone."""
    from thinfem.algebra import costs
    from thinfem.equations.term import Stage

    costs.LARGEST_FACTORISED[3] = 0
    model = _device(name, int(degree), float(size))
    with ExitStack() as resources:

        def build() -> Any:
            problem = model._steady_problem(None, resources)
            # A kelvin above the surroundings, where natural convection has a slope.
            state = problem.heat.evaluate(np.ones(problem.heat.maps.trial.owned), Stage())
            problem.newton.jacobian.prepare(state)
            return problem, -state.residual[problem.heat.free]

        (problem, load), building = timed(build)
        jacobian = problem.newton.jacobian
        solution, seconds = timed(lambda: jacobian.solve(load, 1e-6))
        return {
            "unknowns": jacobian.operator.size,
            "iterations": solution.iterations,
            "converged": bool(solution.converged),
            "seconds building": building,
            "seconds": seconds,
        }


def magnet(fine: str, coarse: str, cells: str, tolerance: str) -> Figures:
    """The magnet, with its largest error at the five reference times."""
    from peers.magnet_getdp import REFERENCE

    from thinfem.cases import magnet as case

    def solve() -> Any:
        model = case.build(case.geometry(fine=float(fine), coarse=float(coarse)), cells=int(cells))
        return model.transient(4.2, 2.0, times=case.TIMES, tolerance=float(tolerance))

    result, seconds = timed(solve)
    found = [[result.at(t).max_temperature(c) for c in ("left", "right")] for t in REFERENCE]
    error = np.abs(np.array(found) / list(REFERENCE.values()) - 1).max()
    return {**figures(result, 0), "error": error, "seconds": seconds}


def _coupling(make: Callable[[], Any], state: Callable[[Any], list[Any]]) -> Figures:
    """The extra time that building takes with some statements, on top of a plain model."""
    import thinfem as tf
    from thinfem.base.log import Notices
    from thinfem.model.setup import Setup
    from thinfem.parts.discretisation import Discretisation

    mesh, reading = distributed(make)
    plain = [tf.Solid(mesh.regions, tf.Material(1.0))]

    def build(statements: list[Any]) -> None:
        setup = Setup(mesh._groups, 3, statements)
        Discretisation(mesh, setup, 1, None, 300.0, ["heat"], Notices()).maps("heat")

    build(plain)
    statements = plain + state(tf)
    without, with_them = (timed(lambda s=s: build(s))[1] for s in (plain, statements))
    return {"nodes": mesh.num_nodes, "seconds reading": reading, "seconds": with_them - without}


def facets(path: str) -> Figures:
    """A shell between the two faces of `plates.geo`."""
    import thinfem as tf

    return _coupling(
        lambda: tf.read_mesh(path),
        lambda tf: [tf.Shell("glue", [tf.Layer(tf.Material(0.1), 1e-5, 3)], ("below", "above"))],
    )


def wires(path: str) -> Figures:
    """A thousand arched wires in the block."""
    import thinfem as tf

    gold, starts = tf.Material(317), 1e-3 * np.array(list(np.ndindex(5, 20, 10)))
    starts = starts * [1.9, 0.47, 0.9] + 5e-4
    arcs = [tf.bezier(start, start + np.array([1.2e-3, 0, 0]), 2e-4) for start in starts]
    return _coupling(
        lambda: tf.read_mesh(path),
        lambda tf: [tf.Wire(f"w{i}", arc, 12.5e-6, gold) for i, arc in enumerate(arcs)],
    )


def dipole(tolerance: str) -> Figures:
    """The dipole's discharge, with the protection fired at once and three cells in each layer."""
    import thinfem as tf
    from thinfem.cases import dipole as case

    def discharge() -> Any:
        model = case.build(fired=0.0, cells=3)
        without_spot = [it for it in model.statements if not isinstance(it, tf.HeatSource)]
        model = tf.Model(model.mesh).add(without_spot)
        return model.transient(case.BATH, case.END, tolerance=float(tolerance))

    result, seconds = timed(discharge)
    hot_spot = result.history["max temperature"].max()
    found = {"hot spot": hot_spot, "energy error": result.energy.error, "seconds": seconds}
    return figures(result, 0) | found


def messages(path: str) -> Figures:
    """What the ranks hold and exchange for the block."""
    import block as case
    from petsc4py import PETSc

    import thinfem as tf

    mesh = tf.read_mesh(path)
    reading = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    PETSc.Log.begin()
    result = case.solve(case.build(mesh))
    owners = mesh.dolfinx.geometry.index_map()
    events = {n: PETSc.Log.Event(n).getPerfInfo() for n in ("KSPSolve", "VecScatterBegin")}
    return {
        **figures(result, 0),
        "MB after reading": MPI.COMM_WORLD.allgather(round(reading)),
        "owned": MPI.COMM_WORLD.allgather(owners.size_local),
        "ghosts": MPI.COMM_WORLD.allgather(owners.num_ghosts),
        "messages": events["VecScatterBegin"]["numMessages"],
        "bytes": events["VecScatterBegin"]["messageLength"],
        "reductions": events["KSPSolve"]["numReductions"],
    }


if __name__ == "__main__":
    found = globals()[sys.argv[1]](*sys.argv[2:])
    peaks = MPI.COMM_WORLD.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    cpu = MPI.COMM_WORLD.allreduce(time.process_time())
    if MPI.COMM_WORLD.rank == 0:
        used = {"CPU": cpu, "MB": sum(peaks), "MB by rank": [round(p) for p in peaks]}
        print(json.dumps({**found, **used}))
