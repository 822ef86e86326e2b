"""Estimates a result's discretisation error, by solving again with each part twice as fine.

One solve halves all cells, layers and segments, on the same time steps. Another halves the steps.
Richardson's rule turns each difference into an error. Two cheap solves, with the layers or the
wires alone refined, tell their shares from that of the mesh.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thinfem.base.arrays import norm, sum_by
from thinfem.base.errors import Error, SolveError
from thinfem.base.log import Notices, inform, without_warnings
from thinfem.base.parallel import global_sum
from thinfem.base.types import Floats
from thinfem.fem import elements
from thinfem.fem.cells import stretch
from thinfem.meshes.generate.halving import halved
from thinfem.meshes.mesh import Mesh
from thinfem.model.statement import Statement
from thinfem.model.wires import Wire
from thinfem.parts.discretisation import Discretisation
from thinfem.results.result import Result

LINEAR_FACTOR = 1.4
"""The error over its change when linear cells are halved. It is 4/3 at order two, and 2 at the
order one that corners and fronts allow."""

HIGHER_FACTOR = 1.2
"""Likewise at higher degrees, whose order is three or more where the solution is smooth."""

SWING = 0.25
"""A melting front's error swings as it passes each node, and two meshes agree now and then.

So the largest change in this share of the time before counts. That covers a whole swing once the
front has passed about eight cells.
"""


@dataclass(frozen=True)
class Variant:
    """A model that is discretised otherwise.

    Attributes:
        mesh: Its mesh.
        statements: Its statements.
        layer_refinement: Each cell through a shell is split into so many.
        finer_steps: Whether a transient's steps are halved.
    """

    mesh: Mesh
    statements: Sequence[Statement]
    layer_refinement: int = 1
    finer_steps: bool = False


def _with_halved_segments(statements: Sequence[Statement], result: Result) -> list[Statement]:
    found = []
    for statement in statements:
        found.append(statement)
        if isinstance(statement, Wire) and result._catalogue.dimension == 3:
            found[-1] = copy.copy(statement)
            found[-1]._keep(segments=2 * (len(result.wire(statement.name).s) - 1))
    return found


def _figures(result: Result, like: Result) -> Floats:
    """A row of a result's history for each time that another has kept, and one of its peaks."""
    history = result.history
    table = np.column_stack([history[name] for name in like.history])
    rows = table[:, 0].searchsorted(like.times * (1 - 1e-11))
    reached = rows < len(table)
    figures = np.full((len(rows) + 1, table.shape[1]), np.nan)
    figures[:-1][reached] = table[rows[reached]]
    if reached.all():
        figures[-1] = np.fmax.reduce(table)
    figures[:, 0] = 0  # the times are the same
    return figures


def _has_melted(discretisation: Discretisation, result: Result) -> bool:
    """Whether the run's temperatures span the melting point of a material with latent heat."""
    if not result._catalogue.thermal:
        return False
    lowest = result.history["min temperature"].min()
    highest = result.history["max temperature"].max()
    materials = (it.material for it in discretisation.setup.subdomains)
    points = [it.melting_point for it in materials if it is not None and it._latent]
    return any(lowest < point < highest for point in points)


def _largest_changes(result: Result, finer: Result) -> Floats:
    """For each kept time, the largest difference between two histories shortly before it."""
    history = result.history
    t = history["time"]
    changes = np.column_stack(
        [history[it] - np.interp(t, finer.history["time"], finer.history[it]) for it in history]
    )
    columns = np.arange(changes.shape[1])
    windows = (changes[(t >= (1 - SWING) * end) & (t <= end)] for end in result.times)
    return np.array([it[np.abs(it).argmax(axis=0), columns] for it in windows])


def _worst_region(discretisation: Discretisation, result: Result, fine: Result) -> str:
    """The region with most of the error's energy, ∫ k |∇e|² + ρc e² / t, at the end. Collective.

    The temperatures may err most elsewhere, as in a die whose gel is meshed too coarsely.
    """
    body = discretisation.body
    cells = body.cells
    centre = elements.centre(cells.shape)
    at = np.vstack([centre, 0.8 * elements.nodes(cells.shape, 1) + 0.2 * centre])
    x = cells.place(at)
    finer = fine._probes.nearest(fine._rise("check"), x.reshape(-1, 3)).reshape(x.shape[:2])
    error = np.nan_to_num(finer - result._rise("check")[cells.nodes] @ cells.basis(at).T)
    # What is level within a cell has been caused elsewhere.
    local = error[:, 1:] - error[:, :1]
    subdomains = discretisation.setup.subdomains
    stiffness = (
        discretisation.typical["heat"][body.subdomain, None] / norm(x[:, 1:] - x[:, :1]) ** 2
    )
    if result.time:
        capacity = discretisation.typical_of([it.capacity for it in subdomains])
        stiffness += capacity[body.subdomain, None] / result.time
    volume = stretch(cells.tangents(centre))[:, 0] * discretisation.parts.weigh(x[:, 0])
    energies = sum_by(body.subdomain, volume * (stiffness * local**2).mean(axis=1), len(subdomains))
    worst = int(global_sum(discretisation.comm, energies).argmax())
    return subdomains[worst].label


class _Check:
    """The finer solves of one result. All methods are collective."""

    def __init__(
        self, result: Result, solve: Callable[[Variant], Result], notices: Notices
    ) -> None:
        self._result = result
        self._solve = solve
        self._notices = notices
        self._figures = _figures(result, result)
        self.last: Result | None = None

    def change(self, words: str, variant: Callable[[], Variant]) -> Floats:
        """How far the result's figures lie above those of a variant; NaN where that failed."""
        inform(f"Checking the result, with {words} halved.")
        self.last = None
        try:
            with without_warnings():
                self.last = finer = self._solve(variant())
        except Error as error:
            self._notices.warn(
                f"check=True: the solve with {words} halved failed, so some uncertainties are "
                f"infinite. Do not trust this result until a finer model confirms it. {error}"
            )
            partial = error.result if isinstance(error, SolveError) else None
            if partial is None or not partial._catalogue.transient:
                return np.full(self._figures.shape, np.nan)
            finer = partial
        return np.asarray(self._figures - _figures(finer, self._result))


def _as_stored(errors: Floats, columns: Sequence[str]) -> dict[str, list[float | None]]:
    rows = np.where(np.isfinite(errors), errors, None).T.tolist()  # type: ignore[call-overload]
    return dict(zip(columns, rows, strict=True))


def estimate_errors(
    result: Result,
    discretisation: Discretisation,
    statements: Sequence[Statement],
    order: int | None,
    solve: Callable[[Variant], Result],
) -> None:
    """Give a result its uncertainty, and log it. Collective.

    Args:
        result: Of a solve that has ended.
        discretisation: That solve's.
        statements: The model's.
        order: Of the time steps, if it took any.
        solve: Solves a variant of the model, up to the result's time.
    """
    catalogue = result._catalogue
    mesh = discretisation.mesh
    owners = {
        "layers": [shell["name"] for shell in catalogue.shells if shell["thickness"] > 0],
        "wires": [wire["name"] for wire in catalogue.wires if catalogue.dimension == 3],
    }
    segmented = _with_halved_segments(statements, result)
    check = _Check(result, solve, discretisation.notices)

    factor = LINEAR_FACTOR if discretisation.bodies.degree == 1 else HIGHER_FACTOR
    whole = check.change("all cells", lambda: Variant(halved(mesh), segmented, layer_refinement=2))
    if check.last is not None and order is not None and _has_melted(discretisation, result):
        whole[:-1] = _largest_changes(result, check.last)
    where = ""
    if check.last is not None and catalogue.thermal and discretisation.meshed.sum() > 1:
        where = _worst_region(discretisation, result, check.last)
    errors: dict[str, Floats] = {}
    thin = {
        "layers": Variant(mesh, statements, layer_refinement=2),
        "wires": Variant(mesh, segmented),
    }
    for source, variant in thin.items():
        if owners[source]:
            change = check.change(f"the cells of the {source}", lambda it=variant: it)  # type: ignore[misc]
            errors[source] = LINEAR_FACTOR * change
            whole = whole - change
    errors = {"mesh": factor * whole, **errors}
    if order is not None and catalogue.thermal:
        change = check.change("the time steps", lambda: Variant(mesh, statements, finer_steps=True))
        errors["steps"] = change / (1 - 0.5**order)

    stored: dict[str, Any] = {"times": result.times.tolist(), "where": where, "owners": owners}
    stored["errors"] = {name: _as_stored(it, list(result.history)) for name, it in errors.items()}
    result._record.uncertainty = stored
    inform(_summary(result))


def _summary(result: Result) -> str:
    uncertainty = result.uncertainty
    history = result.history
    column = uncertainty.least_certain
    text = f"{column} {history[column][-1]:.6g} ± {uncertainty[column]:.2g} {history.units[column]}"
    if result._catalogue.thermal:
        peak = history["max temperature"].max()
        text = f"peak {peak:.6g} ± {uncertainty.of_peak('max temperature'):.2g} K; {text}"
    return f"Checked: {text}. Refine {uncertainty.refine} first."
