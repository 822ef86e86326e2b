"""Fits what a checkpoint holds to a run whose nodes or columns are not the stored ones.

That happens when another version of the package wrote it.
"""

from typing import Any

import numpy as np

from thinfem.algebra.numbering import KeyedReduction
from thinfem.algebra.transfer import Transfer
from thinfem.base.parallel import global_max
from thinfem.base.types import Floats
from thinfem.results.layout import Catalogue, Layout, Record

ROUND_OFF = 1e-9
"""The share of the model's size by which a node may move with the machine or the partition."""


def _has_same_parts(first: Catalogue, second: Catalogue) -> bool:
    """Whether subdomains are numbered alike, and layers are cut alike."""
    labels = [[it["label"] for it in catalogue.subdomains] for catalogue in (first, second)]
    if labels[0] != labels[1] or first.reference != second.reference:
        return False
    return all(
        (ours["levels"], ours["reversed"]) == (theirs["levels"], theirs["reversed"])
        and np.allclose(ours["depths"], theirs["depths"], rtol=0, atol=ROUND_OFF)
        for ours, theirs in zip(first.shells, second.shells, strict=True)
    )


def has_same_nodes(first: Layout, second: Layout) -> bool:
    """Whether two layouts of one model differ in their partition alone. Collective."""
    if not _has_same_parts(first.catalogue, second.catalogue):
        return False
    comm = first.comm
    names = [it.name[it.is_physical] for it in (first, second)]
    # Nodes of one name may lie apart, as on both sides of a periodic boundary.
    places = [
        KeyedReduction(comm, name)(it.x[it.is_physical], np.minimum)
        for name, it in zip(names, (first, second), strict=True)
    ]
    forth = Transfer(comm, names[0], names[1])
    back = Transfer(comm, names[1], names[0])
    sizes = [np.abs(it).max(initial=0) for it in (forth(places[0]) - places[1], places[1])]
    apart, size = global_max(comm, np.array(sizes))
    return forth.complete and back.complete and bool(apart <= ROUND_OFF * size)


def with_columns(earlier: Record, columns: list[tuple[str, str]]) -> Floats:
    """An earlier history under the given columns. Those that it lacks are NaN."""
    stored = {name: index for index, (name, _) in enumerate(earlier.columns)}
    rows = np.full((len(earlier.history), len(columns)), np.nan)
    for index, (name, _) in enumerate(columns):
        if name in stored:
            rows[:, index] = earlier.history[:, stored[name]]
    return rows


def reached_by_label(stored: list[list[Any]], earlier: Catalogue, present: Catalogue) -> Floats:
    """The extremes that a checkpoint holds, as `Recorder.reached` for the present subdomains."""
    reached = np.array(stored, float)
    reached[np.isnan(reached)] = -np.inf
    shift = earlier.reference - present.reference
    reached += [[shift], [-shift]]
    labels = [[it["label"] for it in catalogue.subdomains] for catalogue in (earlier, present)]
    if labels[0] == labels[1]:
        return reached
    by_label = dict(zip(labels[0], reached.T, strict=True))
    return np.array([by_label.get(label, [-np.inf, -np.inf]) for label in labels[1]]).T
