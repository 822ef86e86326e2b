"""The outlines in time of a model's loads, each watched at a few places and temperatures."""

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows, global_sum, on_root
from thinfem.base.types import Floats
from thinfem.equations.spans import of_time
from thinfem.fem import elements
from thinfem.meshes.mesh import Mesh
from thinfem.model.laws.timelines import raw_at_times
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.parts.discretisation import Discretisation
from thinfem.stepping.outline import Outline, Signal, outline_of
from thinfem.studies.problem import ROOM

CHEAP_SAMPLES = 4000, 2_000_000
"""The samples that the search of a function of time alone begins with, and gives up at."""

COSTLY_SAMPLES = 400, 400_000
"""Likewise for a function of x or T as well, each call of which costs ten times more."""

SURVEY_POINTS = 5000
"""The nodes of a small mesh are made up to about this many points, as a spot may lie between."""

SURVEY_TIMES = 24
"""The random times of one survey of those points."""

SURVEY_VALUES = 5e6
"""Surveys go on until one sees the load change, or this many values are spent."""

MOST_WATCHED = 8
"""Of the places that the survey finds. A spot that stays where it is needs one."""

SLANTS = np.array([[1, 0.618, 0.414], [-1, -0.618, -0.414], [0.414, -1, 0.618], [-0.618, 1, -1]])
"""The farthest node in each of these directions is watched too. They lie along no grid."""


def _best(discretisation: Discretisation, rows: Floats) -> Floats:
    """Of each rank's rows of a merit and a point, the points with the highest merit. Collective."""
    offered = allgather_rows(discretisation.comm, rows[None])
    order = np.lexsort(offered.transpose(2, 0, 1)[::-1], axis=0)
    return offered[order[-1], np.arange(len(rows))]


def _highest(merit: Floats, x: Floats) -> Floats:
    """The highest merit and its point. Position settles a tie, whatever the order of the points."""
    if not len(x):
        return np.array([-np.inf, 0, 0, 0])
    tied = x[merit == merit.max()]
    for axis in range(3):
        tied = tied[tied[:, axis] == tied[:, axis].max()]
    return np.r_[merit.max(), tied[0]]


def _magnitudes(law: Value, T: float, x: Floats, t: float) -> Floats:
    try:
        values = np.atleast_2d(law.raw(T, x.T, t))
    except ModelError:  # the solve reports it, if it gets that far
        return np.zeros(len(x))
    return np.nan_to_num(values.sum(axis=0), posinf=0, neginf=0)


def _subdomains_of(setup: Setup, law: Value) -> list[int]:
    """Where a load acts."""
    found = [layer for layer, source in setup.sources if source is law]
    for statement, subdomains in setup.subdomains_of.items():
        if any(value is law for value in vars(statement).values()):
            found += list(subdomains)
    return found


def _candidates(discretisation: Discretisation, law: Value) -> Floats:
    """This rank's points at which a law acts. Collective."""
    nodes = discretisation.nodes
    subdomains = _subdomains_of(discretisation.setup, law)
    found = [nodes.x[np.isin(nodes.subdomain, subdomains) & nodes.is_physical]]
    for block in (discretisation.body, discretisation.faces):
        cells = block.cells[np.isin(block.subdomain, subdomains)]
        count = global_sum(discretisation.comm, len(cells))
        if 0 < count < SURVEY_POINTS and cells.shape != "point":
            corners = elements.nodes(cells.shape, 1)
            random = np.random.default_rng(0)
            blends = random.dirichlet(np.full(len(corners), 0.7), SURVEY_POINTS // count)
            found.append(cells.place(blends @ corners).reshape(-1, 3))
    return np.vstack(found)


def _places(discretisation: Discretisation, law: Value, end: float) -> Floats:
    """A few of the points at which a law acts, among them those where it changes most."""
    x = _candidates(discretisation, law)
    T = discretisation.reference
    first = _magnitudes(law, T, x, 0.0)
    merits = [*(x @ slant for slant in SLANTS), np.abs(first)]
    places = _best(discretisation, np.array([_highest(merit, x) for merit in merits]))[:, 1:]
    random = np.random.default_rng(0)
    each = SURVEY_TIMES * max(global_sum(discretisation.comm, len(x)), SURVEY_POINTS)
    for _ in range(int(SURVEY_VALUES // each) + 1):
        times = end * random.random(SURVEY_TIMES)
        rows = [_highest(np.abs(_magnitudes(law, T, x, t) - first), x) for t in times]
        best = _best(discretisation, np.array(rows))
        changing = np.unique(best[best[:, 0] > 0, 1:], axis=0)
        if len(changing):
            places = np.vstack([places, changing[:: len(changing) // MOST_WATCHED + 1]])
            break
    return np.unique(places, axis=0)


def _is_cheap(law: Value) -> bool:
    return law.depends == {"t"} and type(law) is Value


def _signal_of(law: Value, x: Floats, reference: float) -> Signal:
    """A law's values in time, at points of shape (3, n)."""
    T = np.full(x.shape[1], reference)
    if "T" in law.depends:
        # Many laws vanish at the ambient temperature, so a warmer one is watched as well.
        T = np.r_[T, 1.1 * T + 1]
        x = np.hstack([x, x])

    def signal(times: Floats) -> Floats:
        if _is_cheap(law):
            values = raw_at_times(law, times)[:, None]
        else:
            values = np.array([law.raw(T, x, t).ravel() for t in times.tolist()])
        return np.nan_to_num(values, posinf=0, neginf=0)

    return signal


def _outline(comm: MPI.Comm, load: Value, x: Floats, T: float, end: float) -> Outline | None:
    """That of a function of time at some points, the same on all ranks. Collective."""
    count, most = CHEAP_SAMPLES if _is_cheap(load) else COSTLY_SAMPLES
    signal = _signal_of(load, x.T, T)
    found = on_root(comm, lambda: outline_of(signal, end, count, most), doing=load.label)
    outline: Outline | None = comm.bcast(found)
    return outline


def _functions(setup: Setup) -> list[Value]:
    return [load for load in of_time(setup.loads) if load.table is None]


def rough_outlines(mesh: Mesh, setup: Setup, end: float) -> dict[Value, Outline | None]:
    """What can be known before a model has nodes: each load at the mesh's middle. Collective."""
    middle = mesh.bounds.mean(axis=0)[None]
    return {load: _outline(mesh.comm, load, middle, ROOM, end) for load in _functions(setup)}


def outlines_of(discretisation: Discretisation, end: float) -> dict[Value, Outline | None]:
    """Those of all loads that are functions of time. Collective."""
    outlines = {}
    for load in _functions(discretisation.setup):
        x = _places(discretisation, load, end) if "x" in load.depends else np.zeros((1, 3))
        outline = _outline(discretisation.comm, load, x, discretisation.reference, end)
        if outline is not None and not outline.complete:
            discretisation.notices.warn(
                f"{load.label}: the function changes too often to be followed with "
                f"{len(outline.t):,} samples, so its energy may be off. Give it as a Table with "
                "period=, or give its mean."
            )
        outlines[load] = outline
    return outlines
