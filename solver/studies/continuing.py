"""Takes an earlier result as the start of a model with another mesh, degree or statements."""

import itertools
from functools import partial

import numpy as np
from mpi4py import MPI

from thinfem.algebra.keys import hash_key
from thinfem.algebra.numbering import KeyedReduction
from thinfem.base.arrays import sum_by
from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Floats, Indices, Mask
from thinfem.model.setup import Setup
from thinfem.parts.discretisation import Discretisation, Maps
from thinfem.results import carrying
from thinfem.results.layout import Layout
from thinfem.results.result import Result
from thinfem.studies.catalogue import describe

_TABLE = 2000
"""Temperatures in a table of ∫ k dT."""

_MOST_ITERATIONS = 100
"""Of conjugate gradients on the chains of a few unknowns between a wire and its body."""


def take_wire_numbers(setup: Setup, start: Result) -> None:
    """Number the wires as an earlier result does, so that their keys match in any order."""
    wires = start._catalogue.wires
    known = {wire["name"]: wire.get("number", place) for place, wire in enumerate(wires)}
    unused = itertools.count(max(known.values(), default=-1) + 1)
    numbers = [known[it.name] if it.name in known else next(unused) for it in setup.wires]
    setup.wire_numbers = np.array(numbers, np.int64)


def _lookup(comm: MPI.Comm, keys: Indices, values: Floats, wanted: Indices) -> Floats:
    """For each wanted key, the value that any rank holds under it, or NaN. Collective."""
    blank = np.full((len(wanted), *values.shape[1:]), np.nan)
    found = KeyedReduction(comm, np.r_[keys, wanted])(np.concatenate([values, blank]), np.fmax)
    return found[len(keys) :]


def _at_same_nodes(
    discretisation: Discretisation,
    old: Layout,
    field: Floats,
    unknown: Indices,
    subdomain: Indices,
    x: Floats,
) -> Floats:
    """The field at old nodes with given keys of unknowns, subdomains and places. Collective."""
    number_of = {about["label"]: index for index, about in enumerate(old.catalogue.subdomains)}
    was = np.array([number_of.get(it.label, -1) for it in discretisation.setup.subdomains])
    keys = hash_key(unknown, was[subdomain])
    found = _lookup(discretisation.comm, old.key, np.column_stack([field, old.x]), keys)
    same = np.abs(found[:, 1:] - x).max(axis=1) <= 1e-9 * discretisation.bodies.spacing
    return np.where(same, found[:, 0], np.nan)


def _same_layers(old: Layout, new: Layout) -> bool:
    """Whether the keys of the shells' unknowns mean the same levels in both."""
    before, after = (
        [(it["name"], it["reversed"], np.round(it["depths"], 9).tolist()) for it in shells]
        for shells in (old.catalogue.shells, new.catalogue.shells)
    )
    return before == after


def _blend(
    discretisation: Discretisation, subdomain: Indices, low: Floats, high: Floats, share: Floats
) -> Floats:
    """Rises between two levels of a layer. ∫ k dT is linear there, as a steady flux has it."""
    values = low + share * (high - low)
    for index in np.unique(subdomain):
        conduction = discretisation.setup.subdomains[index].conduction
        rows = np.flatnonzero((subdomain == index) & (share > 0) & (share < 1))
        if not len(rows) or len(conduction) != 1 or conduction[0][0].depends != {"T"}:
            continue
        ends = discretisation.reference + np.array([low[rows], high[rows]])
        T = np.geomspace(max(ends.min(), 1e-3), max(ends.max(), 1e-3), _TABLE)
        try:
            k = conduction[0][0]((T[1:] + T[:-1]) / 2)
        except ModelError:  # the solve reports it, on all ranks
            continue
        potential = np.r_[0, np.cumsum(k * np.diff(T))]
        if potential[-1] > 0:
            start, stop = np.interp(ends, T, potential)
            between = np.interp(start + share[rows] * (stop - start), potential, T)
            values[rows] = between - discretisation.reference
    return values


def _balanced(discretisation: Discretisation, maps: Maps, x: Floats, loose: Mask) -> Floats:
    """Owned rises in which the loose ones pass on what their links bring them. Collective.

    Those are the rings, feet and coatings of wires, whose sizes change with the mesh.
    """
    comm = discretisation.comm
    count = len(discretisation.nodes)
    trial = maps.trial
    links = [it[it.weight > 0] for it in maps.network.links + maps.network.along]
    differences = [it.sides(count, -1) for it in links]
    conductances = [it.weight * discretisation.typical["heat"][it.subdomain] for it in links]
    pieces = list(zip(differences, conductances, strict=True))

    def outflow(values: Floats) -> Floats:
        at_nodes = trial(values)
        flows = sum((each.T @ (g * (each @ at_nodes)) for each, g in pieces), np.zeros(count))
        return trial.back(flows) * loose

    diagonal = trial.back(sum((each.power(2).T @ g for each, g in pieces), np.zeros(count)))
    scale = np.where(loose & (diagonal > 0), 1 / diagonal.clip(1e-300), 0)
    residual = -outflow(x)
    direction = scale * residual
    size = first = global_sum(comm, residual @ direction)
    for _ in range(_MOST_ITERATIONS):
        if size <= 1e-20 * first:
            break
        change = outflow(direction)
        step = size / global_sum(comm, direction @ change)
        x = x + step * direction
        residual = residual - step * change
        last = size
        size = global_sum(comm, residual @ (scale * residual))
        direction = scale * residual + size / last * direction
    return x


def _fill(discretisation: Discretisation, x: Floats, values: Floats) -> None:
    """Give owned unknowns that have no value yet the mean of their nodes' values. Collective."""
    known = ~np.isnan(values)
    place, values = discretisation.parts.numbering.deliver(
        discretisation.nodes.dof[known], values[known]
    )
    counts = np.bincount(place, minlength=len(x))
    empty = np.isnan(x) & (counts > 0)
    x[empty] = sum_by(place, values, len(x))[empty] / counts[empty]


def carried_over(discretisation: Discretisation, maps: Maps | None, start: Result) -> Floats:
    """An earlier result's rises at the nodes of a model. Collective.

    Args:
        discretisation: The model.
        maps: Those of its heat equation, if it has one.
        start: The result.

    Raises:
        ModelError: A part of the model lies outside the result.
    """
    comm, nodes = discretisation.comm, discretisation.nodes
    numbering = discretisation.parts.numbering
    old = start._layout
    new = describe(discretisation, False, [0, 0])
    field = start._rise("initial") + (old.catalogue.reference - discretisation.reference)
    real = nodes.subdomain != discretisation.setup.circuit

    lookup = partial(_at_same_nodes, discretisation, old, field)
    same = lookup(numbering.fetch(numbering.keys, nodes.dof), nodes.subdomain, nodes.x)
    same = np.where(real, same, 0)
    if _same_layers(old, new) and not global_max(comm, np.isnan(same).any()):
        return same
    meshed = nodes.is_physical & discretisation.meshed[nodes.subdomain]
    x = np.full(len(numbering), np.nan)
    if global_max(comm, np.isnan(same[meshed]).any()):
        _fill(discretisation, x, carrying.in_bodies(old, field, new))
    else:
        _fill(discretisation, x, np.where(meshed, same, np.nan))
    blend = partial(_blend, discretisation)
    _fill(discretisation, x, carrying.in_shells(start._probes, field, new, blend))
    _fill(discretisation, x, carrying.in_wires(old, field, new))
    if global_sum(comm, len(old.body.key) - len(new.body.key)) == 0:
        if maps is not None and discretisation.wires is not None:
            from thinfem.parts.wires.former_rings import from_ten_rings

            _fill(discretisation, x, from_ten_rings(discretisation.wires, lookup))
        _fill(discretisation, x, np.where(nodes.is_physical, np.nan, same))

    # What the earlier model did not have starts like the body next to it.
    loose = np.isnan(x) & ~numbering.marked(nodes.dof[nodes.is_physical])
    rise = np.where(real, numbering.fetch(x, nodes.dof), 0)
    rest = np.flatnonzero(np.isnan(rise))
    if global_max(comm, len(rest)):
        rise[rest] = start._probes.nearest(field, nodes.x[rest])
        _fill(discretisation, x, rise)
        rise = np.where(real, numbering.fetch(x, nodes.dof), 0)
    with collective_errors(comm):
        for node in np.flatnonzero(np.isnan(rise) & nodes.is_physical)[:1]:
            raise ModelError(
                f"The earlier result does not cover {discretisation.place(node)}. Give a result of "
                "the same geometry, or a function of x."
            )
    x = np.nan_to_num(x)
    if maps is not None and discretisation.wires is not None:
        x = _balanced(discretisation, maps, x, loose)
    return numbering.fetch(x, nodes.dof)
