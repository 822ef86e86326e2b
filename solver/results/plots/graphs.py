"""Graphs of histories and of wires. Each function gathers its data, and gives a painter."""

from itertools import cycle
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Array
from thinfem.drawing.figures import Painter, colours, graph, legend, length_unit
from thinfem.meshes.groups import matching
from thinfem.results.history import History
from thinfem.results.names import listed
from thinfem.results.plots.selection import distinct
from thinfem.results.queries import Queries
from thinfem.results.scales import Scale

_MOST_NAMED = 12
_MOST_DISTINCT = 8
_SAME_PEAK = 1e-4  # of the rise: far less than a pixel
_PEAK = "max temperature "
_DASHES = ("-", "--", ":")  # parts that touch often have the same peak
_QUANTITIES = {
    _PEAK: "peak temperature",
    "mean temperature ": "mean temperature",
    "heat flow ": "heat flow",
    "current ": "current",
    "voltage ": "voltage",
    "energy ": "energy",
    "dumped energy ": "dumped energy",
    "resistance ": "resistance",
    "miits ": "MIITs",
}


type Curve = tuple[str, Array, Array]


def _distinct_curves(curves: list[Curve]) -> list[int]:
    """Which of many curves to name. Those of different lengths are compared end to end."""
    values = [y for _, _, y in curves]
    if len({len(y) for y in values}) > 1:
        shares = np.linspace(0, 1, max(map(len, values)))
        values = [np.interp(shares, (x - x[0]) / (np.ptp(x) or 1), y) for _, x, y in curves]
    return distinct(np.array(values), _MOST_DISTINCT)


def _curves(
    axes: Any, curves: list[Curve], named: bool = True, chosen: list[int] | None = None
) -> list[int]:
    """Draw curves. Of more than a dozen, only some that differ get a colour and a name.

    Gives those, so that another panel can colour the same.
    """
    from matplotlib.collections import LineCollection

    if chosen is None:
        many = len(curves) > _MOST_NAMED
        chosen = _distinct_curves(curves) if many else list(range(len(curves)))
    first = [curves[index] for index in chosen]
    rest = [curve for index, curve in enumerate(curves) if index not in chosen]
    handles = [
        axes.plot(x, y, color=colour, linestyle=dashes, linewidth=1.6, marker="." * (len(x) < 3))[0]
        for (_, x, y), colour, dashes in zip(first, colours(len(first)), cycle(_DASHES))
    ]
    names = [name for name, _, _ in first]
    if rest:
        lines = [np.column_stack([x, y]) for _, x, y in rest]
        handles.append(
            axes.add_collection(LineCollection(lines, colors="0.85", linewidths=0.8, zorder=1))
        )
        names.append(f"{len(rest)} more")
        axes.autoscale_view()
    # A level curve would otherwise be stretched until its rounding errors fill the graph.
    low, high = axes.get_ylim()
    if high - low < 1e-5 * abs(high):
        axes.set_ylim(low - 1e-3 * abs(high), high + 1e-3 * abs(high))
    if named:
        legend(axes, handles, names)
    return chosen


def _panels(figure: Any, count: int) -> Any:
    figure.set_size_inches(7.6, 1.6 + 1.9 * count)
    heights = [1.6] + [1] * (count - 1)
    return figure.subplots(count, sharex=True, squeeze=False, height_ratios=heights)[:, 0]


def _hottest_first(history: History, columns: list[str]) -> list[str]:
    """Columns by their peaks. A shell is as hot as its hottest body, which then comes first."""
    peaks = {name: history[name].max() for name in columns}
    ordered = sorted(columns, key=lambda name: -peaks[name].round(6))
    if ordered:
        as_hot = peaks[ordered[0]] - _SAME_PEAK * np.ptp(history[ordered[0]])
        # The history lists the regions before the shells.
        first = next((name for name in columns if peaks[name] >= as_hot), ordered[0])
        ordered.remove(first)
        ordered.insert(0, first)
    return ordered


def _default_columns(history: History) -> list[str]:
    peaks = _hottest_first(history, [name for name in history if name.startswith(_PEAK)])
    if len(peaks) == 1:
        peaks = ["max temperature", "mean temperature", "min temperature"]
    electrical = ("current ",) if peaks else ("current ", "voltage ")
    return peaks + [name for name in history if name.startswith(electrical)]


def _columns(history: History, name: Any) -> list[str]:
    """The column of this name or the peak of this part; for a pattern, all that match it."""
    parts = [column.removeprefix(_PEAK) for column in history if column.startswith(_PEAK)]
    for column in (name, f"{_PEAK}{name}"):
        if isinstance(column, str) and column in history.units:
            return [column]
    if found := [_PEAK + part for part in matching(name, parts)] or matching(name, history):
        return _hottest_first(history, found)
    raise ModelError(
        f'plot_history: there is no column or part "{name}".{suggestion(name, [*history, *parts])} '
        "list(result.history) gives the columns."
    )


def history_graph(result: Queries, columns: Any, scale: Scale) -> Painter:
    """Columns of the history against time, with a panel for each unit."""
    history = result.history
    if not result._catalogue.transient:
        raise ModelError("plot_history: a steady state has no history. Use plot or plot_line.")
    chosen = _default_columns(history) if columns is None else listed(columns)
    if not chosen:
        raise ModelError("plot_history: the list of columns is empty.")
    by_unit: dict[str, list[str]] = {}
    for column in (column for name in chosen for column in _columns(history, name)):
        by_unit.setdefault(history.units[column], []).append(column)

    def paint(figure: Any) -> None:
        times = history["time"]
        for axes, (unit, names) in zip(_panels(figure, len(by_unit)), by_unit.items(), strict=True):
            shared = [it for it in _QUANTITIES if all(name.startswith(it) for name in names)]
            prefix = shared[0] if shared else ""
            shown = scale.for_unit(unit)
            _curves(axes, [(it.removeprefix(prefix), times, shown.of(history[it])) for it in names])
            quantity = _QUANTITIES.get(prefix, "temperature" if unit == "K" else "value")
            graph(axes, None, f"{quantity} ({shown.symbol})")
        axes.set_xlabel("time (s)")

    return paint


def coil_graph(result: Queries, coil: dict[str, Any], scale: Scale) -> Painter:
    """A coil's hot spot, current and voltage against time, and where its energy goes."""
    history = result.history
    name = coil["name"]
    current = history[f"current {name}"]
    peaks = [history[it] for turn in coil["turns"] if (it := f"max temperature {turn}") in history]
    hot_spot = np.max(peaks or [history["max temperature"]], axis=0)
    panels = {
        f"hot spot ({scale.symbol})": {name: scale.of(hot_spot)},
        "current (A)": {name: current},
        f"resistive voltage (V{coil['extent']})": {name: history[f"voltage {name}"]},
    }
    if coil["inductance"] is not None:
        magnetic = coil["inductance"] * current**2 / 2
        dumped = history[f"dumped energy {name}"]
        heat = magnetic[0] - magnetic - dumped
        panels["energy (J)"] = {"in the field": magnetic, "in the turns": heat, "dumped": dumped}

    def paint(figure: Any) -> None:
        for axes, (label, curves) in zip(_panels(figure, len(panels)), panels.items(), strict=True):
            lines = [(text, history["time"], values) for text, values in curves.items()]
            _curves(axes, lines, named=len(lines) > 1)
            graph(axes, None, label)
        axes.set_xlabel("time (s)")

    return paint


def wire_graph(result: Queries, names: Any, scale: Scale) -> Painter:
    """Temperature, potential and current along wires, the hottest first. Collective."""
    catalogue = result._catalogue
    known = {wire["name"]: catalogue.subdomains[wire["medium"]] for wire in catalogue.wires}
    wires = [result.wire(name) for name in (known if names is None else listed(names))]
    if not wires:
        raise ModelError("plot_wire: there is no wire to draw. Add a Wire to the model.")
    if catalogue.dimension < 3:
        raise ModelError(
            "plot_wire: a wire that crosses a plane model has one temperature. Use plot to see it."
        )
    units = {"temperature": "K"} if catalogue.thermal else {}
    if any(np.isfinite(wire.potential).any() for wire in wires) or not units:
        units |= {"potential": "V", "current": "A"}
    if catalogue.thermal:
        wires.sort(key=lambda wire: -wire.temperature.max().round(6))

    def paint(figure: Any) -> None:
        unit, metres = length_unit(max(wire.s[-1] for wire in wires))
        panels = _panels(figure, len(units))
        coloured = None
        for axes, field in zip(panels, units, strict=True):
            shown = scale.for_unit(units[field])
            curves = [(it.name, it.s / metres, shown.of(getattr(it, field))) for it in wires]
            coloured = _curves(axes, curves, named=axes is panels[0], chosen=coloured)
            graph(axes, None, f"{field} ({shown.symbol})")
        if "current" in units:
            low, high = axes.get_ylim()
            axes.set_ylim(min(1.1 * low, 0), max(1.1 * high, 0))
        axes.set_xlabel(f"distance along the wire ({unit})")
        panels[0].set_title(result._moment, fontsize="medium")
        low, high = panels[0].get_ylim()
        for melting in {scale.of(known[wire.name]["melting_point"]) for wire in wires} - {None}:
            if catalogue.thermal and low < melting < 2 * high - low:
                panels[0].axhline(melting, color="0.3", linestyle="--", linewidth=1)
                note = f" melts at {melting:g} {scale.symbol}"
                panels[0].annotate(note, (0, melting), va="bottom", size=9)

    return paint
