"""An initial temperature that is given region by region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import norm, sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats, Indices
from thinfem.equations.heat.equation import Heat
from thinfem.equations.laws import by_law
from thinfem.fem import elements
from thinfem.fem.location import Locator
from thinfem.meshes.groups import matching
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.model.statement import groups
from thinfem.parts.discretisation import Discretisation
from thinfem.parts.quadrature import weights

BISECTIONS = 50
"""Enough to find a mixed temperature to round-off."""


class RegionalStart(Value):
    """Temperatures by the names of regions, shells and wires. As a `Value` it is the first."""

    def __init__(self, given: Mapping[Any, Any], label: str) -> None:
        if not given:
            raise ModelError(f'{label}: the dictionary is empty. Give {{"region": T, ...}}.')
        options: dict[str, Any] = {"allowed": "xt", "natural": "x", "non_negative": True}
        self._laws = [
            (groups(names, label), Value(T, f"{label}[{names!r}]", "K", **options))
            for names, T in given.items()
        ]
        super().__init__(next(iter(given.values())), label, "K", **options)

    @property
    def stated(self) -> dict[str, Value]:
        """The temperature of each name or pattern, which a resumed run must share."""
        return {str(name): law for names, law in self._laws for name in names}

    def _subdomains(self, setup: Setup, name: str | int) -> Indices:
        thin = {part.name: setup.subdomains_of[part] for part in setup.interfaces + setup.wires}
        found = [thin[it] for it in matching(name, list(thin))] if isinstance(name, str) else []
        if setup.groups.has(name, "region") or not found:
            found.append(setup.groups.zones(name, "region", self.label))
        return np.concatenate(found)

    def _by_subdomain(self, setup: Setup) -> list[Value | None]:
        """Where groups overlap, one that lies within the other wins."""
        covered = [
            ({int(it) for name in names for it in self._subdomains(setup, name)}, law)
            for names, law in self._laws
        ]
        chosen: dict[int, tuple[set[int], Value]] = {}
        for subdomains, law in sorted(covered, key=lambda it: -len(it[0])):
            for index in subdomains:
                wider, other = chosen.get(index, (None, law))
                agree = law.constant is not None and law.constant == other.constant
                if wider is not None and not subdomains < wider and not agree:
                    raise ModelError(
                        f"{other.label} and {law.label} both give {setup.subdomains[index].label} "
                        "a temperature. Keep one of them there."
                    )
                chosen[index] = subdomains, law
        if bare := [
            setup.subdomains[it].label for it in range(setup.first_face) if it not in chosen
        ]:
            raise ModelError(
                f"{self.label}: {', '.join(bare[:10])} has no temperature. Name every region; "
                'a pattern such as "*" stands for all that have none of their own.'
            )
        return [chosen[it][1] if it in chosen else None for it in range(len(setup.subdomains))]

    def on_nodes(self, discretisation: Discretisation, heat: Heat | None) -> Floats:
        """The rises. Shells and wires that are not named take the nearest body's. Collective."""
        nodes = discretisation.nodes
        rise = np.full(len(nodes), np.nan)
        laws = self._by_subdomain(discretisation.setup)
        with collective_errors(discretisation.comm):
            for law, rows in by_law(laws, nodes.subdomain):
                rise[rows] = law(x=nodes.x[rows].T, t=0.0) - discretisation.reference
        mixed = _mixed(discretisation, heat, rise)
        mixed[nodes.subdomain == discretisation.setup.circuit] = 0
        return _filled(discretisation, rise, mixed)


def _mixed(discretisation: Discretisation, heat: Heat | None, rise: Floats) -> Floats:
    """One rise for all copies of a node, which keeps their heat. It is NaN if none has any."""
    nodes = discretisation.nodes
    over_copies = KeyedReduction(discretisation.comm, nodes.dof)
    high, low = (over_copies(np.column_stack([rise, -rise]), np.fmax) * [1, -1]).T
    if heat is None or not global_max(discretisation.comm, (high > low).any()):
        return (high + low) / 2

    # The sizes of the cells around a node weigh its copies, as its own volume may be zero.
    body = discretisation.body
    sizes = weights(discretisation.parts, body, body.cells.rule(1)).sum(axis=1)
    each = body.cells.nodes.shape[1]
    volume = sum_by(body.cells.nodes.ravel(), np.repeat(sizes / each, each), len(nodes))
    volume = np.where(volume > 0, volume, np.abs(discretisation.volume)) * np.isfinite(rise)

    def held(rise: Floats) -> Floats:
        with collective_errors(discretisation.comm):
            enthalpy = heat.storage.enthalpy(np.nan_to_num(rise))[0]
        return over_copies(volume * enthalpy)

    given = held(rise)
    for _ in range(BISECTIONS):
        middle = (high + low) / 2
        too_warm = held(middle) > given
        high = np.where(too_warm, middle, high)
        low = np.where(too_warm, low, middle)
    return (high + low) / 2


def _filled(discretisation: Discretisation, given: Floats, rise: Floats) -> Floats:
    """The rises, with each NaN replaced by what is given in the nearest cell."""
    cells = discretisation.body.cells
    low, high = cells.boxes()
    reach = 0.1 * norm(high - low)
    keys = discretisation.keys[cells.nodes[:, : len(elements.nodes(cells.shape, 1))]].min(axis=1)
    while global_max(discretisation.comm, len(missing := np.flatnonzero(np.isnan(rise)))):
        found, (there,) = Locator(discretisation.comm, cells, keys, reach).ask(
            discretisation.nodes.x[missing], lambda cell, at, _: [cells[cell].evaluate(given, at)]
        )
        rise[missing[found]] = there[found]
        reach = 3 * reach
    return rise
