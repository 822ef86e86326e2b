"""A model's statements, checked against the mesh's groups and against each other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Array
from thinfem.meshes.groups import Groups, matching
from thinfem.model import windings
from thinfem.model.coils import Coil
from thinfem.model.conditions import (
    Convection,
    HeatFlux,
    HeatSource,
    Radiation,
    Reaction,
    Solid,
    Temperature,
    Transport,
)
from thinfem.model.laws.values import Value
from thinfem.model.periodic import Periodic
from thinfem.model.shells import Contact, Shell
from thinfem.model.statement import Statement
from thinfem.model.subdomains import Subdomain
from thinfem.model.terminals import Current, Voltage
from thinfem.model.times import TimeScales
from thinfem.model.weak_form import WeakForm
from thinfem.model.wires import Wire

ON_BOUNDARIES = (Temperature, HeatFlux, Convection, Radiation)
IN_REGIONS = (HeatSource, Transport, Reaction)
STATEMENTS = (
    Solid,
    *ON_BOUNDARIES,
    *IN_REGIONS,
    Shell,
    Contact,
    Wire,
    Voltage,
    Current,
    Coil,
    WeakForm,
    Periodic,
)
ONE = Value(1.0, "one")


class Setup:
    """What a solve needs to know of the statements. The same on every rank.

    Attributes:
        subdomains: The zones of cells, then those of facets, then layers, contacts, wires and
            coatings.
        first_face: The subdomain of facet zone 0.
        circuit: The subdomain of series resistors.
        surfaces: The subdomain for the surface in open air of each wire that a condition names.
        subdomains_of: The subdomains that each statement acts on or consists of.
        wire_numbers: What the keys of each wire's unknowns are made from.
        windings: The coils.
        signals: How users' forms vary in time. Their terms add these when they are built.
        layer_refinement: Each cell through a shell is split into so many.
        time_scales: Those of the run, which choose the cells through layers. None if it is steady.
        has_skin: Whether the outer facets in no group are needed. They form one more facet zone.
    """

    def __init__(self, groups: Groups, dimension: int, statements: Sequence[Statement]) -> None:
        self.groups = groups
        self.dimension = dimension
        self.statements = tuple(statements)
        self.interfaces: list[Shell | Contact] = self.all(Shell, Contact)
        self.wires: list[Wire] = self.all(Wire)
        self.wire_numbers = np.arange(len(self.wires))
        self.terminals: list[Voltage | Current] = self.all(Voltage, Current)
        self.subdomains_of: dict[Statement, Array] = {}
        self.signals: list[Value] = []
        self.layer_refinement = 1
        self.time_scales: TimeScales | None = None
        self.has_skin = any(getattr(it, "among", None) is not None for it in self.interfaces)
        self.subdomains = self._regions()
        self.first_face = len(self.subdomains)
        for zone in range(groups.count("boundary") + self.has_skin):
            self.subdomains.append(
                Subdomain("boundary", f"boundary {groups.describe(zone, 'boundary')}")
            )
        self._thin_parts()
        self.circuit = len(self.subdomains)
        self.subdomains.append(Subdomain("circuit", "a series resistance", electrical=ONE))
        self.surfaces: dict[Wire, int] = {}
        for statement in self.all(*ON_BOUNDARIES, *IN_REGIONS, Voltage, Current):
            self.subdomains_of[statement] = self._targets(statement)
        self._leave_out_periodic()
        for form in self.all(WeakForm):
            self.subdomains_of[form] = form._subdomains(groups)
        self.windings = windings.windings_of(groups, self.all(Coil), self.subdomains)
        self._bind_currents()
        self._refuse_repeats(self.all(Temperature), "a fixed temperature")
        self._refuse_repeats(self.terminals, "a terminal")
        self._refuse_repeats(self.all(Transport), "a velocity")
        for terminal in self.terminals:
            if "x" not in terminal._value.depends:
                for index in self.subdomains_of[terminal]:
                    if self.subdomains[index].kind in ("region", "wire"):
                        self.subdomains[index] = replace(
                            self.subdomains[index], electrical=None, perfect=True
                        )

    def _leave_out_periodic(self) -> None:
        """Take the periodic faces out of conditions on larger boundaries: they are not outside."""
        for statement in self.all(Periodic):
            zones = np.concatenate(statement._zones(self.groups))
            self.subdomains_of[statement] = self.first_face + zones
        inside = self.mask(Periodic)
        for statement in self.all(*ON_BOUNDARIES):
            named = self.subdomains_of[statement]
            if not inside[named].all():
                self.subdomains_of[statement] = named[~inside[named]]

    def _bind_currents(self) -> None:
        """Put laws that follow their coil's current in the place of those that take I."""
        self.subdomains = windings.bound_subdomains(self.subdomains, self.windings)
        bound: dict[Statement, Statement] = {}
        for load in self.all(*IN_REGIONS):
            where = self.subdomains_of[load]
            bound[load] = windings.bound_load(load, where, self.windings)
            self.subdomains_of[bound[load]] = where
        self.statements = tuple(bound.get(it, it) for it in self.statements)
        if self.terminals:
            windings.refuse_stray_superconductors(self.subdomains, self.windings)

    def all(self, *kinds: type) -> list[Any]:
        """The statements of some kinds."""
        return [statement for statement in self.statements if isinstance(statement, kinds)]

    def mask(self, *kinds: type) -> Array:
        """Which subdomains the statements of some kinds act on."""
        mask = np.zeros(len(self.subdomains), bool)
        for statement in self.all(*kinds):
            mask[self.subdomains_of[statement]] = True
        return mask

    @property
    def sources(self) -> list[tuple[int, Value]]:
        """The layers that release heat, with their power densities."""
        return [
            (index, layer._source)
            for shell in self.all(Shell)
            for index, layer in zip(self.subdomains_of[shell], shell.layers, strict=True)
            if layer._source is not None
        ]

    @property
    def heated(self) -> bool:
        """Whether anything but a current adds or removes heat."""
        return bool(self.all(*ON_BOUNDARIES, *IN_REGIONS, WeakForm, Coil) or self.sources)

    @property
    def loads(self) -> list[Value]:
        """Every value that may vary in time."""
        given = [vars(s).values() for s in self.all(*ON_BOUNDARIES, *IN_REGIONS, Voltage, Current)]
        values = [value for fields in given for value in fields if isinstance(value, Value)]
        values += [load for winding in self.windings for load in winding.loads]
        return values + self.signals + [source for _, source in self.sources]

    def needs_heat(self, transient: bool) -> bool:
        """Whether temperatures are solved for, rather than the current alone.

        Raises:
            ModelError: They are, but a material lacks a property for it.
        """
        solids = [subdomain for subdomain in self.subdomains if subdomain.material is not None]
        stores = transient and any(subdomain.capacity for subdomain in solids)
        if self.terminals and not self.heated and not stores:
            return False
        moving = self.mask(Transport)
        for subdomain, moves in zip(self.subdomains, moving, strict=True):
            if subdomain.material is not None and not subdomain.conduction:
                raise ModelError(
                    f"The material of {subdomain.label} has no thermal conductivity. Give it one, "
                    "or remove all thermal loads and conditions to solve for current only."
                )
            if (
                subdomain.material is not None
                and subdomain.capacity is None
                and (transient or moves)
            ):
                raise ModelError(
                    f"The material of {subdomain.label} has no heat capacity, which "
                    f"{'Transport' if moves else 'a transient'} needs. Give it "
                    "volumetric_heat_capacity, or density and specific_heat."
                )
        return True

    def check_units(self, extent: str) -> None:
        """Refuse quantities given as totals where the model's flows are per length, and so on."""
        values = [it._power for it in self.all(HeatSource, HeatFlux) if it._power is not None]
        values += [it._value for it in self.all(Current)]
        given = [(it.label, it.given_unit, it.unit[0] + extent) for it in values]
        ohm = "Ω" + extent.replace("/", " ")
        given += [(f"{it._label}.resistance", it._resistance_unit, ohm) for it in self.terminals]
        for label, unit, wanted in given:
            if unit not in (None, wanted):
                raise ModelError(f"{label}: it is given in {unit}, but this model needs {wanted}.")

    def _regions(self) -> list[Subdomain]:
        solids: dict[int, Solid] = {}
        for solid in self.all(Solid):
            self.subdomains_of[solid] = self.groups.zones(solid._groups, "region", solid._label)
            for zone in self.subdomains_of[solid]:
                if solids.setdefault(int(zone), solid).material is not solid.material:
                    raise ModelError(
                        f"Region {self.groups.describe(zone, 'region')} has two materials, from "
                        f"{solids[zone]._label} and {solid._label}. Give each cell one."
                    )
            if 1 < len(solid.material._conduction) < self.dimension:
                raise ModelError(
                    f"{solid._label}: its material has conductivities along two axes, but the "
                    "model is 3D. Give three."
                )
        zones = range(self.groups.count("region"))
        if bare := [self.groups.describe(zone, "region") for zone in zones if zone not in solids]:
            raise ModelError(
                f"Region {', '.join(bare[:10])}{' and more' * (len(bare) > 10)} has no material. "
                "Add Solid(region, material)."
            )
        return [
            Subdomain.of(
                "region", f"region {self.groups.describe(z, 'region')}", solids[z].material
            )
            for z in zones
        ]

    def _thin_parts(self) -> None:
        names = Counter(part.name for part in self.all(Shell, Contact, Wire))
        for name, times in names.items():
            if times > 1:
                raise ModelError(f'{times} shells or wires are called "{name}". Rename them.')
        for part in self.all(Shell, Contact, Wire):
            start = len(self.subdomains)
            label = part._label
            if isinstance(part, Shell):
                self.subdomains += [
                    Subdomain.of(
                        "layer", f"{label}.layers[{i}]", it.material, it._conductivity_along
                    )
                    for i, it in enumerate(part.layers)
                ]
            elif isinstance(part, Contact):
                # A tie has no law of its own: its few links carry their whole conductance.
                heat, current = (
                    ONE if law.constant == np.inf else None if law.constant == 0 else law
                    for law in (part._thermal_conductance, part._electrical_conductance)
                )
                conduction = () if heat is None else ((heat, None),)
                self.subdomains.append(Subdomain("contact", label, None, conduction, None, current))
            else:
                self.subdomains.append(Subdomain.of("wire", label, part.material))
                self.subdomains += [
                    Subdomain.of("coating", f"{label}.coating[{i}]", layer.material)
                    for i, layer in enumerate(part._coating)
                ]
            self.subdomains_of[part] = np.arange(start, len(self.subdomains))

    def _surface_of(self, wire: Wire) -> Array:
        """The subdomain of a wire's surface in open air, which is made when it is first named."""
        if wire not in self.surfaces:
            self.surfaces[wire] = len(self.subdomains)
            self.subdomains.append(Subdomain("surface", f"the surface of {wire._label}"))
        return np.array([self.surfaces[wire]])

    def _targets(self, statement: Any) -> Array:
        """The subdomains behind a statement's groups. Some statements may also name wires."""
        terminal = isinstance(statement, Voltage | Current)
        cools = isinstance(statement, Convection | Radiation)
        on_wires = terminal or cools or type(statement) is HeatSource
        wires = {wire.name: wire for wire in self.wires} if on_wires else {}
        found = []
        for group in statement._groups:
            boundary = isinstance(statement, ON_BOUNDARIES)
            if terminal:
                boundary = self.groups.has(group, "boundary")
                if boundary and self.groups.has(group, "region") and not isinstance(group, str):
                    raise ModelError(
                        f"{statement._label}: {group} is the number of a region and of a boundary. "
                        f'Name the groups in the mesh, or write "{group}" for the boundary.'
                    )
            kind = "boundary" if boundary else "region"
            if not self.groups.has(group, kind):
                if named := matching(group, wires):
                    part_of = self._surface_of if cools else self.subdomains_of.__getitem__
                    found += [part_of(wires[name])[:1] for name in named]
                    continue
                if terminal:  # a misspelling: report it for the kind with the nearest name
                    regions = self.groups.names("region")
                    hint = suggestion(group, regions + self.groups.names("boundary"))
                    kind = "region" if hint and hint == suggestion(group, regions) else "boundary"
            zones = self.groups.zones(group, kind, statement._label)
            found.append(zones + (self.first_face if boundary else 0))
        return np.unique(np.concatenate(found)).astype(np.int64)

    def _refuse_repeats(self, statements: list[Any], what: str) -> None:
        taken: dict[int, Statement] = {}
        for statement in statements:
            for index in self.subdomains_of[statement]:
                if taken.setdefault(int(index), statement) is not statement:
                    raise ModelError(
                        f"{taken[index]._label} and {statement._label} both give "
                        f"{self.subdomains[index].label} {what}. Keep one of them."
                    )
