"""What there is to say about a result, as tables of plain text."""

import numpy as np

from thinfem.results.queries import Queries
from thinfem.results.scales import Scale
from thinfem.results.text_tables import NONE, TextTable, figures


def _with_error(result: Queries, value: float, column: str, of_peak: bool = False) -> str:
    """A figure, with the uncertainty of its column if that was estimated."""
    uncertainty = result.uncertainty
    if column not in uncertainty:
        return figures(value)
    error = uncertainty.of_peak(column) if of_peak else uncertainty[column]
    return f"{figures(value)} ± {error:.2g}"


def _as_shown(value: float) -> float:
    """A key for sorting, by which rounding errors do not shuffle rows that read the same."""
    return float(f"{value:.6g}")


def overview(result: Queries, scale: Scale) -> TextTable:
    """The kind of problem, and its headline figures. Collective."""
    catalogue = result._catalogue
    statistics = result.statistics
    per = result._catalogue.extent
    solved = " and ".join(["heat"] * catalogue.thermal + ["current"] * bool(catalogue.terminals))
    shape = f"{catalogue.dimension}D{', axisymmetric' * catalogue.axisymmetric}"
    rows = [["Problem", f"{solved}, {shape}"], ["State", result._moment]]
    if result.stopped:
        rows.append(["Ended early", result.stopped])
    if catalogue.thermal:
        spot = result.hot_spot()
        hottest = _with_error(result, scale.of(spot.temperature), "max temperature")
        rows.append(["Hottest", f"{hottest} {scale.symbol}, in {spot.part}"])
        peak, time = _peak_of_run(result, "max temperature")
        if figures(peak) != figures(spot.temperature) and catalogue.transient:
            highest = _with_error(result, scale.of(peak), "max temperature", of_peak=True)
            rows.append(["Peak of the run", f"{highest} {scale.symbol}, at t = {time:g} s"])
        rows.append(["Energy balance error", f"{result.energy.error:.1e}"])
    if catalogue.terminals:
        rows.append(["Electrical power", f"{figures(result.electrical_power)} W{per}"])
        rows.append(["Joule heat", f"{figures(result.joule_heat)} W{per}"])
    if result.uncertainty:
        rows.append(["Refine first", result.uncertainty.refine])
    rows.append(["Unknowns", f"{result.unknowns:,}"])
    if "steps" in statistics:
        rows.append(["Time steps", f"{statistics['steps']:,.0f}"])
    return TextTable("Summary", [], rows, 2)


def _peak_column(result: Queries, name: str, region: bool) -> str:
    column = f"max temperature {name}"
    shared = not region and f"{column} #2" in result.history.units  # a region has the same name
    return f"{column} #2" if shared else column


def _peak_of_run(result: Queries, column: str) -> tuple[float, float]:
    """The highest value of a column at any step, and its time."""
    history = result.history
    peaks = history[column]
    return float(peaks.max()), float(history["time"][peaks.argmax()])


def hot_spots(result: Queries, scale: Scale) -> TextTable:
    """The extremes of every region and shell, the hottest of the whole run first. Collective."""
    catalogue = result._catalogue
    parts = [(name, "region") for name in catalogue.groups.names("region")]
    parts += [(shell["name"], "shell") for shell in catalogue.shells if shell["thickness"] > 0]
    rows = []
    for name, kind in parts * catalogue.thermal:
        spot = result.hot_spot(name, kind=kind)
        low = result.min_temperature(name, kind=kind)
        mean = result.mean_temperature(name, kind=kind)
        column = _peak_column(result, name, kind == "region")
        row = [
            name,
            kind,
            figures(scale.of(low)),
            _with_error(result, scale.of(mean), f"mean temperature {name}"),
            _with_error(result, scale.of(spot.temperature), column),
            ", ".join(figures(1e3 * round(x, 13), 4) for x in spot.point),
        ]
        peak = spot.temperature
        if catalogue.transient:
            peak, time = _peak_of_run(result, column)
            row += [_with_error(result, scale.of(peak), column, of_peak=True), figures(time)]
        rows.append((_as_shown(peak), row))
    rows.sort(key=lambda it: -it[0])
    headings = ["Part", "Kind"]
    headings += [f"{name} ({scale.symbol})" for name in ("Lowest", "Mean", "Highest")]
    headings.append("Highest at (mm)")
    headings += [f"Peak of the run ({scale.symbol})", "Peak at (s)"] * catalogue.transient
    return TextTable("Hot spots", headings, [row for _, row in rows], 2)


def margins(result: Queries) -> dict[str, tuple[float, float | None]]:
    """For each wire, its highest temperature at any step, and how far that is below melting."""
    catalogue = result._catalogue
    found = {}
    for wire in catalogue.wires * catalogue.thermal:
        peak = _peak_of_run(result, _peak_column(result, wire["name"], False))[0]
        melting = catalogue.subdomains[wire["medium"]]["melting_point"]
        found[wire["name"]] = peak, None if melting is None else melting - peak
    return found


def wires(result: Queries, scale: Scale) -> TextTable:
    """Every wire, with the smallest margin to melting first. Collective."""
    catalogue = result._catalogue
    rows = []
    peaks = margins(result)
    bonded = catalogue.dimension == 3 and all("bonds" in about for about in catalogue.wires)
    for number, about in enumerate(catalogue.wires):
        wire = result.wire(about["name"])
        subdomain = catalogue.subdomains[about["medium"]]
        peak, margin = peaks.get(wire.name, (0.0, None))
        row = [wire.name, subdomain["material"] or NONE]
        row += [name or NONE for name in wire.bonds if bonded]
        row.append(figures(1e6 * about["radius"], 4))
        if catalogue.dimension == 3:
            row.append(figures(1e3 * wire.s[-1], 4))
        if catalogue.terminals:
            row.append(figures(wire.current[np.abs(wire.current).argmax()], 4))
        if catalogue.thermal:
            column = _peak_column(result, wire.name, False)
            row.append(_with_error(result, scale.of(peak), column, of_peak=True))
            row += map(figures, (scale.of(subdomain["melting_point"]), margin))
        rows.append((np.inf if margin is None else round(margin, 3), -round(peak, 3), number, row))
    headings = ["Wire", "Material"] + ["Start bonded to", "End bonded to"] * bonded
    headings += ["Radius (µm)"] + ["Length (mm)"] * (catalogue.dimension == 3)
    headings += [f"Current (A{catalogue.extent})"] * bool(catalogue.terminals)
    if catalogue.thermal:
        highest = "Peak of the run" if catalogue.transient else "Highest"
        headings += [f"{name} ({scale.symbol})" for name in (highest, "Melts at")]
        headings.append("Margin to melting (K)")
    return TextTable("Wires", headings, [row[-1] for row in sorted(rows)], 2 + 2 * bonded)


def shells(result: Queries) -> TextTable:
    """The heat through every shell and contact, the most first."""
    catalogue = result._catalogue
    found = [result.shell(about["name"]) for about in catalogue.shells * catalogue.thermal]
    found.sort(key=lambda shell: -_as_shown(np.abs(shell.heat_flows).max()))
    rows = [[it.name, *map(figures, (1e6 * it.thickness, *it.heat_flows))] for it in found]
    watts = f"(W{catalogue.extent})"
    flows = [f"Into the first face {watts}", f"Out of the second face {watts}"]
    return TextTable("Shells and contacts", ["Name", "Thickness (µm)", *flows], rows)


def terminals(result: Queries) -> TextTable:
    """The voltage and the current of every terminal."""
    catalogue = result._catalogue
    totals = result._snapshot.totals
    rows = [
        [about["label"], figures(totals["voltage"][i]), figures(totals["current"][i])]
        for i, about in enumerate(catalogue.terminals)
    ]
    headings = ["Terminal", "Voltage (V)", f"Current inwards (A{catalogue.extent})"]
    return TextTable("Terminals", headings, rows)


def energy(result: Queries) -> TextTable:
    """The energy balance."""
    catalogue = result._catalogue
    rows = []
    if catalogue.thermal:
        balance = result.energy
        amounts = balance.supplied, balance.stored, balance.lost
        rows.append([*map(figures, amounts), f"{balance.error:.1e}"])
    unit = ("J" if catalogue.transient else "W") + catalogue.extent
    headings = [f"{name} ({unit})" for name in ("Supplied", "Stored", "Lost")]
    return TextTable("Energy balance", [*headings, "Relative error"], rows, 0)


def outflows(result: Queries) -> TextTable:
    """The heat through every boundary that has a condition, the most first."""
    history = result.history
    step = np.abs(history["time"] - result.time).argmin()
    flows = {name: history[name][step] for name in history if name.startswith("heat flow ")}
    rows = [
        [column.removeprefix("heat flow "), _with_error(result, flows[column], column)]
        for column in sorted(flows, key=lambda column: -_as_shown(abs(flows[column])))
    ]
    headings = ["Boundary", f"Heat outwards (W{result._catalogue.extent})"]
    return TextTable("Boundaries", headings, rows)


def uncertainties(result: Queries, scale: Scale) -> TextTable:
    """The estimated error of every column of the history, and where it comes from."""
    uncertainty = result.uncertainty
    history = result.history
    step = np.abs(history["time"] - result.time).argmin()
    sources = list(uncertainty.sources("time")) if uncertainty else []
    rows = []
    for column in list(uncertainty)[1:]:
        shown = scale.for_unit(history.units[column])
        value = _with_error(result, shown.of(history[column][step]), column)
        errors = [figures(error, 2) for error in uncertainty.sources(column).values()]
        rows.append([column, shown.symbol, value, *errors])
    headings = ["Figure", "Unit", "Value", *(f"Error from the {source}" for source in sources)]
    return TextTable("Uncertainty", headings, rows, 2)


def work(result: Queries) -> TextTable:
    """What the solve took."""
    rows = [
        [name.replace("_", " ").capitalize(), figures(round(value, 2))]
        for name, value in result.statistics.items()
    ]
    return TextTable("Solver", [], rows)


def statements(described: list[list[str]]) -> TextTable:
    """What a model states, from a label and a description of each statement."""
    return TextTable("Model", ["Statement", "Values"], described, 2)
