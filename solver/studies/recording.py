"""Collects what a solve produces: snapshots, the history, and warnings on temperature ranges."""

from collections.abc import Iterator, Mapping

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.parallel import global_max, global_sum
from thinfem.base.types import Floats
from thinfem.equations.current.equation import Currents
from thinfem.equations.heat.equation import Evaluation, Heat
from thinfem.model.laws.values import Value
from thinfem.model.subdomains import Subdomain
from thinfem.parts.discretisation import Discretisation
from thinfem.results.extrema import Extrema
from thinfem.results.layout import Record, Snapshot
from thinfem.results.probes import Probes
from thinfem.stepping.stillness import is_still
from thinfem.studies.catalogue import describe
from thinfem.studies.coils import CoilRecorder
from thinfem.studies.columns import Moment, Sensors, column_sets, headings_of
from thinfem.studies.melting import melting_warnings


class Recorder:
    """Fills a `Record`. All methods are collective.

    Attributes:
        record: What has been produced so far.
        headings: The name and unit of every column.
        probes: Finds points in the record's fields.
        reached: For each subdomain, the highest rise so far and the negative of the lowest.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        heat: Heat | None,
        currents: Currents | None,
        transient: bool,
    ) -> None:
        self._discretisation = discretisation
        self._currents = currents
        self._comm = discretisation.comm
        unknowns = [
            global_sum(self._comm, len(heat.free)) if heat else 0,
            currents.unknowns if currents else 0,
        ]
        layout = describe(discretisation, transient, unknowns)
        self.probes = Probes(layout)
        self._coils = CoilRecorder(discretisation, heat)
        self._flux = None
        if discretisation.shells is not None and heat is not None:
            from thinfem.equations.heat.shell_flux import ShellFlux

            self._flux = ShellFlux(discretisation.shells, heat)

        self._last: Evaluation | None = None
        self._extrema = Extrema(layout)
        self.reached = np.full((2, len(discretisation.setup.subdomains)), -np.inf)

        self._sets = column_sets(discretisation, layout.catalogue)
        self.headings = headings_of(self._sets)
        self._rows = np.zeros((0, len(self.headings)))
        bodies = discretisation.bodies
        self.record = Record(
            layout,
            [],
            self.headings,
            self._rows,
            discretisation.notices,
            space=lambda: bodies.space,
        )

    def add_probes(self, points: Mapping[str, Floats]) -> None:
        """Add a column for the temperature at each point, before the first row."""
        if not points:
            return
        if not self.record.layout.catalogue.thermal:
            raise ModelError(
                "probes: the model is solved for current only, so it has no temperature "
                "to probe. Give its materials a heat capacity, or leave out probes=."
            )
        self._sets.append(Sensors(self.probes, points))
        self.headings = self.record.columns = headings_of(self._sets)

    def moment(
        self, time: float, evaluation: Evaluation | None, outflow: Floats, energy: Floats
    ) -> Moment:
        """The figures of the state that was evaluated last.

        Args:
            time: Of the state.
            evaluation: The heat equation there, unless the model is of current only.
            outflow: The heat that leaves through each subdomain.
            energy: Supplied, stored, lost and turned over.
        """
        totals = {} if self._currents is None else self._currents.totals()
        if evaluation is None:
            return Moment(time, None, self.reached, self.reached, totals)
        totals |= {"outflow": outflow, "energy": energy, **self._coils.totals(evaluation)}
        at_nodes = self._extrema.at_nodes(evaluation.rise)
        anywhere = self._extrema.anywhere(evaluation.rise, at_nodes)
        anywhere, at_nodes = global_max(self._comm, np.array([anywhere, at_nodes]))
        return Moment(time, evaluation, anywhere, at_nodes, totals)

    def row(self, moment: Moment) -> Floats:
        """A value for each of `headings`."""
        return np.concatenate([[moment.time], *(it.values(moment) for it in self._sets)])

    def note(
        self, time: float, evaluation: Evaluation | None, outflow: Floats, energy: Floats
    ) -> None:
        """Add a row to the history. The arguments are those of `moment`."""
        self._noted = self.moment(time, evaluation, outflow, energy)
        np.maximum(self.reached, self._noted.nodal_extremes, out=self.reached)
        self.append(self.row(self._noted)[None])
        self._last = evaluation
        if evaluation is not None:
            self._coils.note(evaluation, -self.reached[1])

    def append(self, rows: Floats) -> None:
        """Add rows to the history."""
        count = len(self.record.history)
        if count + len(rows) > len(self._rows):
            self._rows = np.zeros((count + count // 2 + len(rows), rows.shape[1]))
            if count:
                self._rows[:count] = self.record.history
        self._rows[count : count + len(rows)] = rows
        self.record.history = self._rows[: count + len(rows)]

    def snapshot(self) -> Snapshot:
        """The fields of the last noted state. The currents must still be those of that state."""
        discretisation = self._discretisation
        evaluation = self._noted.evaluation
        totals = dict(self._noted.totals)
        fields = {}
        if discretisation.shells or discretisation.wires:
            fields["flow"] = np.zeros(len(discretisation.nodes))
        if evaluation is not None:
            fields["rise"] = evaluation.rise
            if self._flux is not None:
                totals["shell_flow"], zones = self._flux(evaluation.losses, fields["flow"])
                first = discretisation.setup.first_face
                totals["outflow"] = totals["outflow"].copy()
                totals["outflow"][first : first + len(zones)] += zones
        if self._currents is not None:
            fields["potential"] = self._currents.potential()
            if discretisation.wires is not None:
                fields["flow"][discretisation.wires.nodes] = self._currents.along_wires()
        return Snapshot(self._noted.time, fields, totals)

    def is_at_rest(self, heat: Heat) -> bool:
        """Whether no heat has been supplied, nothing has changed, and nothing flows."""
        if self._last is None or self.record.snapshots[-1].totals["energy"][0]:
            return False
        return is_still(heat, self._last, self.reached)

    def _excursions(self) -> Iterator[tuple[float, float, Value, Subdomain]]:
        """For each end of each law's data: how far a subdomain went beyond it, and to which T."""
        discretisation = self._discretisation
        transient = self.record.layout.catalogue.transient
        for index, subdomain in enumerate(discretisation.setup.subdomains):
            high, low = self.reached[:, index]
            laws = [*(law for law, _ in subdomain.conduction), subdomain.along]
            laws += [subdomain.capacity] * transient + [subdomain.electrical] * bool(self._currents)
            laws += self._coils.laws(index)
            for law in laws:
                if law is not None and law.valid is not None:
                    for rise, end, sign in ((high, law.valid[1], 1), (-low, law.valid[0], -1)):
                        T = discretisation.reference + rise
                        yield sign * (T - end) / max(end, 1e-300), T, law, subdomain

    def warn_of_fronts(self) -> None:
        """Warn of each coil whose normal zone was not resolved."""
        for text in self._coils.warnings():
            self._discretisation.notices.warn(text)

    def _warn_of_melting(self) -> None:
        discretisation = self._discretisation
        highest = discretisation.reference + self.reached[0]
        messages = melting_warnings(discretisation.setup, self.record, highest)
        discretisation.notices.warn_merged(messages)

    def warn_of_ranges(self) -> None:
        """Warn of wires that have melted, and of each material that left the range of its data."""
        self._warn_of_melting()
        worst: dict[object, tuple[float, float, Value, Subdomain]] = {}
        for found in self._excursions():
            owner = found[3].material or found[3].label
            if found[0] > worst.get(owner, [1e-4])[0]:
                worst[owner] = found
        for _, T, law, subdomain in worst.values():
            name = subdomain.material and subdomain.material.name
            (low, high) = law.valid or (0, 0)
            self._discretisation.notices.warn(
                f"{f'Material {name}' if name else 'The material'} reached {T:.5g} K in "
                f"{subdomain.label}, but {law.label} is known from {low:g} to {high:g} K only. Its "
                "value at the end of that range was used beyond."
            )
