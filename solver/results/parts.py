"""The results of single shells and wires."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from thinfem.base.arrays import dot, norm
from thinfem.base.errors import ModelError
from thinfem.base.parallel import allgather_rows
from thinfem.base.types import Array
from thinfem.fem.location import Locator
from thinfem.results.functions import ShellMesh, wire_function
from thinfem.results.layout import Layout, Snapshot
from thinfem.results.probes import Probes, as_points


@dataclass(frozen=True, eq=False)
class WireResult:
    """Values at the nodes of a wire, from its start to its end. What was not solved for is NaN.

    Attributes:
        name: The wire's name.
        s: Arc length in m.
        points: Positions in m, shape (n, 3).
        temperature: K.
        potential: V.
        current: A, positive towards the end. For a wire that crosses a plane model, the current
            per metre that its terminal feeds it.
        bonds: The region, shell, terminal or wire that the start and the end are bonded to, as
            found or given. None stands for an end without a bond.
    """

    name: str
    s: Array
    points: Array
    temperature: Array
    potential: Array
    current: Array
    bonds: tuple[str | None, str | None] = (None, None)

    def __getstate__(self) -> dict[str, Any]:
        # A copy for another process takes the arrays, and leaves the distributed mesh behind.
        return {name: value for name, value in vars(self).items() if name != "_function"}

    def function(self, field: str = "temperature") -> fem.Function:
        """The "temperature" or "potential" as a DOLFINx function on the wire's interval mesh."""
        make: Callable[[str], fem.Function] | None = vars(self).get("_function")
        if make is None:
            raise ModelError(f'A copy of wire "{self.name}" has no mesh. Ask the result for it.')
        return make(field)


def wire_result(layout: Layout, snapshot: Snapshot, index: int) -> WireResult:
    """Gather one wire. Collective."""
    catalogue = layout.catalogue
    about = layout.catalogue.wires[index]
    nodes = np.unique(layout.wires.cells.nodes[layout.wires.owner == index])
    blank = np.nan
    columns = [
        snapshot.fields[name][nodes] if name in snapshot.fields else np.full(len(nodes), blank)
        for name in ("rise", "potential", "flow")
    ]
    table = allgather_rows(layout.comm, np.column_stack([layout.x[nodes], *columns]))
    points = table[:, :3]
    (rise, potential, current) = table[:, 3:].T
    if not catalogue.terminals or not catalogue.subdomains[about["medium"]]["conducts"]:
        potential = np.full(len(points), blank)
        current = np.zeros(len(points))
    for number, terminal in enumerate(catalogue.terminals):
        if len(points) == 1 and terminal["media"] == [about["medium"]]:
            current = snapshot.totals["current"][[number]]
    s = np.r_[0, np.cumsum(norm(np.diff(points, axis=0)))]
    temperature = catalogue.reference + rise
    (start, end) = about.get("bonds", (None, None))
    wire = WireResult(about["name"], s, points, temperature, potential, current, (start, end))
    vars(wire)["_function"] = partial(wire_function, layout, snapshot, index)
    return wire


class Profile(NamedTuple):
    """Depths in m from a shell's first face, and the temperatures in K there.

    For several points of a shell whose thickness varies, the depths have a row for each too.
    """

    depths: Array
    temperatures: Array


class ShellResult:
    """One shell or contact. Its methods are collective.

    Attributes:
        name: Its name.
        thickness: m. Where it varies, its mean.
        covered: The share of its first and of its second face that it covers.
    """

    def __init__(self, result: Any, probes: Probes, snapshot: Snapshot, index: int) -> None:
        self._result = result
        self._probes = probes
        self._snapshot = snapshot
        self._index = index
        self._about = probes.layout.catalogue.shells[index]
        self.name: str = self._about["name"]
        self.thickness: float = self._about["thickness"]
        self.covered: tuple[float, float] = tuple(self._about["covered"])

    def __repr__(self) -> str:
        return f'<result of shell "{self.name}">'

    @property
    def heat_flows(self) -> tuple[float, float]:
        """The heat in W that enters through the first face, and that leaves through the second."""
        self._result._rise(f'shell("{self.name}")')
        first, second = self._snapshot.totals["shell_flow"][self._index]
        return float(first), float(second)

    @property
    def heat_flow(self) -> float:
        """The heat in W from the first side to the second: the mean of `heat_flows`."""
        return sum(self.heat_flows) / 2

    def _through(self, name: str, point: Any, who: str) -> Array:
        """A field at every layer node, from the first side, at the place nearest to a point."""
        layout = self._probes.layout
        who = f'shell("{self.name}").{who}'
        self._result._rise(who)
        points, single = as_points(point, layout.catalogue.dimension, who)
        rows = np.flatnonzero(layout.shells.owner == self._index)
        middle, half = self._probes.middle_of_shells()
        cells = middle[rows]
        field = np.asarray(layout.depth) if name == "depth" else self._snapshot.fields[name]
        size = norm(np.ptp(cells.corners, axis=1))
        reach = half[rows] + self.thickness + layout.shells.sag[rows] + 0.25 * size
        reach += 1e-9 * np.abs(points).max()
        layer_nodes = np.arange(len(self._about["depths"]))[:, None, None]
        found, values = self._probes.ask(
            Locator(layout.comm, cells, layout.shells.key[rows], reach),
            points,
            lambda cell, at, _: dot(field[cells.nodes[cell] + layer_nodes], cells.basis(at)).T,
        )
        if not found.all():
            raise ModelError(
                f"{who}: the point {points[~found][0].tolist()} m is not on the shell. "
                "Give a point on one of its faces or between them, in metres."
            )
        values = values[:, ::-1] if self._about["reversed"] else values
        return values[0] if single else values

    def profile(self, point: Any) -> Profile:
        """The temperature through the thickness at a point of the shell, from its first face."""
        depths = np.array(self._about["depths"])
        levels = np.array(self._about["levels"])
        if self._about["reversed"]:
            depths = 1 - depths[::-1]
            levels = levels[::-1]
        once = np.diff(levels, prepend=-1) != 0
        rise = self._through("rise", point, "profile")[..., once]
        reference = self._probes.layout.catalogue.reference
        if not self._about.get("varies"):
            return Profile(self.thickness * depths[once].round(15), reference + rise)
        local = self._through("depth", point, "profile")[..., once]
        return Profile(np.abs(local - local[..., :1]), reference + rise)

    def heat_flux(self, point: Any) -> Array:
        """The flux in W/m² into the first face and out of the second, at a point of the shell."""
        return self._through("flow", point, "heat_flux")[..., [0, -1]]

    @cached_property
    def _mesh(self) -> ShellMesh:
        return ShellMesh(self._probes.layout, self._index)

    def function(self, field: str = "temperature") -> fem.Function:
        """The "temperature" or "potential" as a DOLFINx function on the distributed facet mesh.

        It has one component for each level through the thickness, at the depths of `profile`. The
        facets are those of the face that carries the shell, whole even where it covers a part only.
        A facet that faces several bodies is there once for each.
        """
        return self._mesh.levels(self._snapshot, field)

    def multiplier(self) -> fem.Function:
        """The mortar multiplier as a DOLFINx function, on the same mesh as `function`.

        It is the heat flux in W/m² through the face across from that mesh, counted from the first
        side towards the second. With `among=`, it is always that through the second face.
        """
        self._result._rise(f'shell("{self.name}").multiplier')
        return self._mesh.multiplier(self._snapshot)

    def max_temperature(self) -> float:
        """The highest temperature inside the shell, in K."""
        return float(self._result.max_temperature(self.name, kind="shell"))

    def min_temperature(self) -> float:
        """The lowest temperature inside the shell, in K."""
        return float(self._result.min_temperature(self.name, kind="shell"))
