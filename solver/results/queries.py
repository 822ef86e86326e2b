"""The questions that a result answers with numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.roll_call import roll_call
from thinfem.base.types import Array, Floats
from thinfem.meshes.groups import matching
from thinfem.results.coils import CoilResult, coil_result
from thinfem.results.extrema import Extrema, Feet, Summits
from thinfem.results.history import History
from thinfem.results.layout import Record
from thinfem.results.names import index_of, subdomains_named, terminals_named
from thinfem.results.parts import ShellResult, WireResult, wire_result
from thinfem.results.probes import Probes, as_points, outside_error
from thinfem.results.uncertainty import Uncertainty

if TYPE_CHECKING:
    from dolfinx import fem

type Point = float | Sequence[float]
"""Coordinates in m. In a 1D model, a sequence of several numbers is so many points instead."""

type Points = Sequence[Sequence[float]] | Array
"""A row for each point."""


@dataclass(frozen=True)
class Energy:
    """The energy balance: joules since the start of a transient, or watts in a steady state.

    Attributes:
        supplied: By sources, given fluxes and Joule heat.
        stored: The gain in enthalpy.
        lost: Through fixed temperatures, convection, radiation, transport and reactions.
        error: |supplied - stored - lost|, relative to the largest of the three, or to half of all
            flows where those cancel.
    """

    supplied: float
    stored: float
    lost: float
    error: float


@dataclass(frozen=True)
class HotSpot:
    """The highest temperature in K, its position in m, and the part that it lies in."""

    temperature: float
    point: tuple[float, ...]
    part: str


class Queries:
    """The figures of a result. Plots and reports are made from these alone."""

    def __init__(self, record: Record, index: int = -1, probes: Probes | None = None) -> None:
        self._record = record
        self._snapshot = record.snapshots[index]
        self._layout = self._snapshot.layout or record.layout
        self._catalogue, self._comm = self._layout.catalogue, self._layout.comm
        self._probes = probes if probes and probes.layout is self._layout else Probes(self._layout)

    def __repr__(self) -> str:
        when = "at" if self._catalogue.transient else "in the"
        return f"<thinfem result {when} {self._moment}, {self.unknowns:,} unknowns>"

    @property
    def _moment(self) -> str:
        return f"t = {self.time:g} s" if self._catalogue.transient else "steady state"

    @property
    def times(self) -> Array:
        """The times in s whose fields are kept."""
        return np.array([snapshot.time for snapshot in self._record.snapshots])

    @property
    def time(self) -> float:
        """The time in s that queries answer for."""
        return self._snapshot.time

    @property
    def history(self) -> History:
        """Peaks, flows and energies after every step."""
        return History(self._record.columns, self._record.history, self._comm)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """After a solve with `check=True`, the estimated error of each column of `history`."""
        return Uncertainty(self._record, self.time)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the solve."""
        return tuple(self._record.warnings)

    @property
    def stopped(self) -> str:
        """Why a transient ended before its end time; empty if it did not."""
        return self._record.stopped

    @property
    def unknowns(self) -> int:
        """The number of unknowns in the heat equation, or in the current equation if alone."""
        return self._catalogue.unknowns[0 if self._catalogue.thermal else 1]

    @property
    def statistics(self) -> dict[str, float]:
        """Counts of steps, iterations and solver set-ups, and seconds of building and solving."""
        return dict(self._record.statistics)

    def _rise(self, who: str) -> Array:
        if not self._catalogue.thermal:
            raise ModelError(
                f"{who}: the model was solved for current only, as nothing cools it. Give it a "
                "Temperature, Convection or Radiation, and its materials a thermal conductivity."
            )
        return self._snapshot.fields["rise"]

    def _electrical(self, who: str) -> dict[str, Array]:
        if not self._catalogue.terminals:
            raise ModelError(f"{who}: no current flows in the model. Add a Voltage or a Current.")
        return self._snapshot.totals

    def _field(self, name: str | None, who: str) -> tuple[str, str, Array]:
        """A field's name, unit and nodal values; by default the first that was solved for."""
        if name == "temperature" or (name is None and self._catalogue.thermal):
            return "temperature", "K", self._catalogue.reference + self._rise(who)
        if name not in ("potential", None):
            raise ModelError(f'{who}: {name!r} is no field. Choose "temperature" or "potential".')
        self._electrical(who)
        return "potential", "V", self._snapshot.fields["potential"]

    def _probe(
        self, field: Array, given: Any, who: str, electrical: bool = False
    ) -> float | Floats:
        points, single = as_points(given, self._catalogue.dimension, who)
        inside, values = self._probes.values(field, points, electrical)
        if not inside.all():
            raise outside_error(who, points[~inside][0, : self._catalogue.dimension])
        return float(values[0]) if single else values

    @overload
    def temperature(self, points: Point) -> float: ...

    @overload
    def temperature(self, points: Points) -> Floats: ...

    def temperature(self, points: Any) -> float | Floats:
        """K: a float for one point, an array for points of shape (n, dimension).

        Inside a wire it is the wire's, and between the faces of a shell it is the shell's.
        """
        return self._catalogue.reference + self._probe(
            self._rise("temperature"), points, "temperature"
        )

    @overload
    def potential(self, points: Point) -> float: ...

    @overload
    def potential(self, points: Points) -> Floats: ...

    def potential(self, points: Any) -> float | Floats:
        """V, like `temperature`. It is NaN in an insulator."""
        self._electrical("potential")
        return self._probe(self._snapshot.fields["potential"], points, "potential", True)

    def _nodes(self, name: Any, who: str, kind: str | None) -> Array:
        subdomains = subdomains_named(
            self._catalogue, name, f"{who}({'' if name is None else repr(name)})", kind
        )
        return np.flatnonzero(subdomains[self._layout.subdomain] & self._layout.is_physical)

    @cached_property
    def _summits(self) -> dict[int, Summits]:
        """The maxima off this rank's nodes: of the rise under 1, of its negative under -1."""
        rise = self._snapshot.fields["rise"]
        feet = Feet(self._layout)
        if self._layout.body.cells.degree == 1:
            return {1: feet.of(rise), -1: feet.of(-rise)}
        extrema = Extrema(self._layout)
        highest, lowest = extrema.at_nodes(rise)
        return {
            1: Summits.joined([feet.of(rise), extrema.summits(rise, highest)]),
            -1: Summits.joined([feet.of(-rise), extrema.summits(-rise, lowest)]),
        }

    def _candidates(self, sign: int, name: Any, who: str, kind: str | None) -> Summits:
        """The points of this rank at which the rise of a part, times a sign, may be highest."""
        layout = self._layout
        rise = sign * self._rise(who)
        nodes = self._nodes(name, who, kind)
        best = nodes[rise[nodes] == rise[nodes].max(initial=-np.inf)]
        at_nodes = Summits(layout.subdomain[best], rise[best], layout.x[best], layout.key[best])
        between = self._summits[sign]
        inside = subdomains_named(self._catalogue, name, who, kind)[between.subdomain]
        return Summits.joined([at_nodes, between[inside]])

    def max_temperature(self, name: Any = None, *, kind: str | None = None) -> float:
        """The highest temperature in K of a region, boundary, shell or wire, or of all."""
        rise = self._candidates(1, name, "max_temperature", kind).value.max(initial=-np.inf)
        return float(self._catalogue.reference + global_max(self._comm, rise))

    def min_temperature(self, name: Any = None, *, kind: str | None = None) -> float:
        """The lowest, likewise."""
        fall = self._candidates(-1, name, "min_temperature", kind).value.max(initial=-np.inf)
        return float(self._catalogue.reference - global_max(self._comm, fall))

    def mean_temperature(self, name: Any = None, *, kind: str | None = None) -> float:
        """The mean in K over a volume, or over the area of a boundary or a contact."""
        layout = self._layout
        nodes = self._nodes(name, "mean_temperature", kind)
        flat = np.array(
            [
                subdomain["kind"] in ("boundary", "contact")
                for subdomain in self._catalogue.subdomains
            ]
        )
        flat = flat[layout.subdomain[nodes]]
        rise = self._rise("mean_temperature")[nodes]
        weights = np.stack([~flat, flat]) * layout.volume[nodes]
        sums, sizes = global_sum(self._comm, np.stack([weights @ rise, weights.sum(axis=1)]))
        if (name is not None and sizes.all()) or not sizes.any():
            raise ModelError(
                f"mean_temperature({name!r}): a mean is over volumes or over areas, of a size "
                "above zero. Ask for regions and boundaries apart."
            )
        which = 0 if sizes[0] else 1
        return float(self._catalogue.reference + sums[which] / sizes[which])

    def hot_spot(self, name: Any = None, *, kind: str | None = None) -> HotSpot:
        """Where `max_temperature` is reached."""
        points = self._candidates(1, name, "hot_spot", kind)
        best = points[np.lexsort([points.key, points.value])[-1:]]
        mine = list(zip(best.value, best.key, best.x.tolist(), best.subdomain, strict=True))
        roll_call(self._comm)
        peak, _, x, subdomain = max(found for part in self._comm.allgather(mine) for found in part)
        point = tuple(x[: self._catalogue.dimension])
        label = self._catalogue.subdomains[subdomain]["label"]
        return HotSpot(float(self._catalogue.reference + peak), point, label)

    def heat_flow(self, boundary: Any) -> float:
        """The heat in W that leaves through a boundary, or into the shell that covers it.

        The name of a wire gives what leaves its surface in open air.
        """
        who = f"heat_flow({boundary!r})"
        catalogue = self._catalogue
        self._rise(who)
        if isinstance(boundary, str) and not catalogue.groups.has(boundary, "boundary"):
            surfaces = {it["name"]: it["surface"] for it in catalogue.wires if it.get("surface")}
            if named := matching(boundary, surfaces):
                return float(self._snapshot.totals["outflow"][[surfaces[it] for it in named]].sum())
        zones = catalogue.groups.zones(boundary, "boundary", who)
        if np.isin(zones, catalogue.inner).any():
            raise ModelError(
                f"{who}: those facets lie inside the mesh, where nothing is outwards. Put a "
                "Contact on them, and ask for result.shell(name).heat_flow."
            )
        return float(self._snapshot.totals["outflow"][catalogue.first_face + zones].sum())

    def current(self, terminal: Any) -> float:
        """The current in A that enters through a terminal, named by its group or its name.

        The name of a coil gives that coil's current.
        """
        if any(about["name"] == terminal for about in self._catalogue.coils):
            return self.coil(terminal).current
        who = f"current({terminal!r})"
        totals = self._electrical(who)
        whole, subdomains = terminals_named(self._catalogue, terminal, who)
        for about in self._catalogue.terminals:
            if about["joined"] and np.isin(subdomains, about["media"]).any():
                raise ModelError(
                    f"{who}: it is one part of {about['label']}, whose current is known only whole."
                )
        return float(totals["current"][whole].sum() + totals["current_by_medium"][subdomains].sum())

    def voltage(self, terminal: Any, *, source: bool = False) -> float:
        """The potential in V of a terminal; with `source`, that behind its series resistance."""
        if any(about["name"] == terminal for about in self._catalogue.coils):
            return self.coil(terminal).voltage
        who = f"voltage({terminal!r})"
        totals = self._electrical(who)
        whole, subdomains = terminals_named(self._catalogue, terminal, who)
        whole += [
            i
            for i, it in enumerate(self._catalogue.terminals)
            if np.isin(subdomains, it["media"]).any()
        ]
        values = totals["source_voltage" if source else "voltage"][whole]
        if np.ptp(values) > 1e-9 * np.abs(values).max():
            raise ModelError(f"{who}: these terminals have different voltages. Ask for one.")
        return float(values[0])

    @property
    def electrical_power(self) -> float:
        """The power in W that enters through the terminals, past any series resistances."""
        return float(self._electrical("electrical_power")["power"][0])

    @property
    def joule_heat(self) -> float:
        """The power in W that the current turns to heat in bodies, shells and wires."""
        return float(self._electrical("joule_heat")["power"][1])

    @property
    def energy(self) -> Energy:
        """The energy balance."""
        self._rise("energy")
        supplied, stored, lost, turnover = self._snapshot.totals["energy"].tolist()
        scale = max(abs(supplied), abs(stored), abs(lost), turnover / 2)
        return Energy(
            supplied, stored, lost, abs(supplied - stored - lost) / scale if scale else 0.0
        )

    def coil(self, name: str) -> CoilResult:
        """The current, resistance, MIITs and quench times of a coil."""
        index = index_of(self._catalogue.coils, name, "coil")
        return coil_result(self._catalogue, self._snapshot, index)

    def wire(self, name: str) -> WireResult:
        """The values along a wire."""
        return wire_result(
            self._layout, self._snapshot, index_of(self._catalogue.wires, name, "wire")
        )

    def shell(self, name: str) -> ShellResult:
        """The profiles and flows of a shell or a contact."""
        index = index_of(self._catalogue.shells, name, "shell")
        return ShellResult(self, self._probes, self._snapshot, index)

    def function(self, field: str = "temperature") -> "fem.Function":
        """The bodies' "temperature" or "potential" as a DOLFINx function, on the mesh as cut."""
        from dolfinx import fem

        name, _, values = self._field(field, "function")
        if self._record.space is None or self._snapshot.layout is not None:
            raise ModelError(
                "function: a loaded result has no DOLFINx mesh, nor has a time from before a run "
                "was resumed with other unknowns. Use its other queries."
            )
        function = fem.Function(self._record.space(), name=name)
        function.x.array[function.function_space.dofmap.list] = values[
            self._layout.body.cells.nodes
        ]
        return function
