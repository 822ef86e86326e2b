"""Convergence on three model problems of a wire in a conducting cube, for both couplings.

The problems, grids and error measures are those of section 5.2 of Casper et al., "Coupled
Simulation of Transient Heat Flow and Electric Currents in Thin Wires": a wire that crosses a plane
model as a point, a straight wire, and a bent one. The cube is 1 m wide and conducts 1 S/m.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from mpi4py import MPI

import thinfem as tf
from thinfem.cases import main

type Coupling = Literal["resistance", "scaled"]

COUPLINGS: tuple[Coupling, Coupling] = ("scaled", "resistance")
RADIUS = 1e-6
FAR = math.sqrt(1 / math.pi)
CUBE, METAL = (tf.Material(electrical_conductivity=value) for value in (1.0, 1e15))
SIDES = ["xmin", "xmax", "ymin", "ymax"]
ARC = tf.bezier((0.5, 0.02, 0.02), (0.5, 0.02, 0.98), 0.7, up=(0, 1, 0))


@dataclass(frozen=True)
class Study:
    """Errors by the name of their measure, for falling cell sizes, and the last result."""

    sizes: Any
    errors: dict[str, Any]
    result: tf.Result

    def order(self, measure: str) -> float:
        """The slope of the error against the size, fitted in logarithms."""
        return float(np.polyfit(np.log(self.sizes), np.log(self.errors[measure]), 1)[0])


def _lines(*coordinates: Any) -> Any:
    return np.unique(np.round(np.hstack(coordinates), 12))


def _across(grid: str, layers: int) -> Any:
    """The "uniform", "local" or "global" grid lines across a wire at 0.5 m (equation 64)."""
    if grid == "local":
        return tf.graded(0, 1, 0.5, 10, 0.5, radius=1 / (6 * layers), cells=2 * layers)
    return tf.graded(0, 1, 0.5, layers, 0.5 if grid == "global" else 1)


def _duals(x: Any) -> Any:
    """The length that each point stands for."""
    return np.convolve(np.diff(x), [0.5, 0.5])


def _beside(axes: list[Any]) -> tuple[Any, Any]:
    """The grid points up to x = 0.45 m, where the body's error is taken, and their volumes."""
    axes = [axes[0][axes[0] < 0.45 + 1e-9], *axes[1:]]
    points = np.array(np.meshgrid(*axes)).reshape(len(axes), -1)
    return points, np.prod(np.meshgrid(*map(_duals, axes)), axis=0).ravel()


def _norm(values: Any, weights: Any) -> float:
    return math.sqrt(weights @ values**2)


def _error(values: Any, exact: Any, weights: Any) -> float:
    return _norm(values - exact, weights) / _norm(exact, weights)


def _logarithm(x: Any) -> Any:
    """The potential around a wire that gives off 1 A/m."""
    return np.log(FAR / np.hypot(x[0] - 0.5, x[1] - 0.5).clip(RADIUS)) / (2 * np.pi)


def _wire(path: Any, coupling: Coupling, circle: float | None, segments: int | None) -> tf.Wire:
    options: dict[str, Any] = {"coupling_radius": circle, "reference_radius": FAR}
    return tf.Wire("wire", path, RADIUS, METAL, coupling=coupling, segments=segments, **options)


def point(coupling: Coupling, grid: str, layers: Sequence[int] = (8, 16, 32, 64)) -> Study:
    """A wire that crosses a square, fed with 1 V through 1 Ω m (equations 70 and 71)."""
    inside = math.log(FAR / RADIUS) / (2 * math.pi)
    current = 1 / (1 + inside)
    rows = []
    for count in layers:
        y = _across(grid, count)
        axes = [_lines(y, 0.45), y]
        model = tf.Model(tf.rectangle(*axes)).add(
            tf.Solid("domain", CUBE),
            _wire((0.5, 0.5), coupling, np.diff(y).max(), None),
            tf.Voltage("wire", 1.0, resistance=1.0),
            tf.Voltage(SIDES, lambda x: current * _logarithm(x)),
        )
        result = model.steady()
        (x, volumes) = _beside(axes)
        body = _error(result.potential(x.T), current * _logarithm(x), volumes)
        rows.append([0.5 / count, abs(result.voltage("wire") / (current * inside) - 1), body])
    sizes, wire, body = np.transpose(rows)
    return Study(sizes, {"ε L2 1D": wire, "ε L2 2D": body}, result)


def _straight(
    coupling: Coupling, y: Any, segments: int, circle: float | None = None
) -> tuple[tf.Result, list[float]]:
    """One solve of equation 73, with the errors ε L2 3D, ε L2 1D, ε H1 1D and δ L2 1D."""

    def exact(x: Any) -> Any:
        return x[2] * _logarithm(x)

    axes = [_lines(y, 0.45), y, np.linspace(0, 1, segments + 1)]
    model = tf.Model(tf.box(*axes, cell_type="hexahedron")).add(
        tf.Solid("domain", CUBE),
        _wire([(0.5, 0.5, 0), (0.5, 0.5, 1)], coupling, circle or np.diff(y).max(), segments),
        tf.Voltage([*SIDES, "zmin", "zmax"], exact),
    )
    result = model.steady()
    (x, volumes) = _beside(axes)
    wire = result.wire("wire")
    found = wire.potential
    wanted = exact(wire.points.T)
    lengths = _duals(wire.s)
    return result, [
        _error(result.potential(x.T), exact(x), volumes),
        _error(found, wanted, lengths),
        _error(np.diff(found), np.diff(wanted), 1 / np.diff(wire.s)),
        abs(_norm(found, lengths) * math.sqrt(3) / wanted[-1] - 1),
    ]


def straight(coupling: Coupling, grid: str, layers: Sequence[int] | None = None) -> Study:
    """A straight wire, as the grid across it is refined.

    As in the paper it has 32 segments, and h is the mean length of all edges, those along the wire
    included. The scaled coupling needs segments longer than its circle: it gets four, and its h is
    the cell size across the wire.
    """
    segments = 4 if coupling == "scaled" else 32
    grids = [_across(grid, n) for n in layers or ((6, 8, 10) if grid == "local" else (8, 12, 20))]
    solves = [_straight(coupling, lines, segments) for lines in grids]
    errors = np.transpose([row for _, row in solves])
    measures = dict(zip(["ε L2 3D", "ε L2 1D", "ε H1 1D"], errors, strict=False))
    # Each line of the grid is 1 m long, so h is their number over that of their edges.
    points = np.array([len(lines) for lines in grids])
    across = 2 * 33 * points
    along = points**2 * (segments == 32)
    return Study((across + along) / (across * (points - 1) + along * 32), measures, solves[-1][0])


def along(coupling: Coupling, segments: Sequence[int] = (2, 4, 8, 16)) -> Study:
    """The straight wire, as its own step is refined."""
    lines = _across("global", 6)
    solves = [_straight(coupling, lines, count, circle=0.025) for count in segments]
    errors = {"δ L2 1D": np.array([row[-1] for _, row in solves])}
    return Study(1 / np.array(segments), errors, solves[-1][0])


def _bent(coupling: Coupling, segments: int) -> tuple[tf.Result, list[float]]:
    """One solve on a grid through the wire's nodes, with the norms on the wire and beside it."""
    _, y, z = ARC.points(segments + 1).T
    axes = [
        _lines(np.linspace(0, 1, segments // 4 + 1), 0.45, 0.48, 0.52),
        _lines(y, 0, 0.04, np.linspace(0.72, 1, segments // 4 + 2)),
        _lines(z, 0, 0.04, 0.96, 1),
    ]
    pads = {
        "start": lambda x: np.abs(x - ARC.start[:, None]).max(axis=0) < 0.02,
        "end": lambda x: np.abs(x - ARC.end[:, None]).max(axis=0) < 0.02,
    }
    model = tf.Model(tf.box(*axes, cell_type="hexahedron", regions=pads)).add(
        tf.Solid(["domain", "start", "end"], CUBE),
        _wire(ARC, coupling, 0.01 / 6.08 if coupling == "scaled" else None, segments),
        tf.Voltage("start", 0.0),
        tf.Voltage("end", 1.0),
    )
    result = model.steady()
    (x, volumes) = _beside(axes)
    wire = result.wire("wire")
    return result, [_norm(wire.potential, _duals(wire.s)), _norm(result.potential(x.T), volumes)]


def bent(coupling: Coupling, segments: Sequence[int] = (8, 16, 32, 64)) -> Study:
    """An arc between two electrodes at 0 and 1 V. The last grid is the reference."""
    solves = [_bent(coupling, count) for count in segments]
    norms = np.array([row for _, row in solves])
    wire, body = np.abs(norms[:-1] / norms[-1] - 1).T
    return Study(1 / np.array(segments[:-1]), {"Δ L2 1D": wire, "Δ L2 3D": body}, solves[-1][0])


def potentials(result: tf.Result) -> Any:
    """Those of the bent wire at s = 1/8, 1/4, 3/8 and 1/2."""
    wire = result.wire("wire")
    return np.interp(ARC.at(np.arange(1, 5) / 8)[:, 2], wire.points[:, 2], wire.potential)


def _table(title: str, study: Study) -> None:
    tf.print(f"\n{title}\n{'h':>10}" + "".join(f"{name:>10}" for name in study.errors))
    for size, *errors in zip(study.sizes, *study.errors.values(), strict=True):
        tf.print(f"{size:10.4f}" + "".join(f"{error:10.2e}" for error in errors))
    tf.print(f"{'order':>10}" + "".join(f"{study.order(name):10.2f}" for name in study.errors))


def _plot(studies: dict[tuple[str, Coupling, str], Study], path: Path) -> None:
    from matplotlib.figure import Figure

    panels = dict.fromkeys((key[0], name) for key, it in studies.items() for name in it.errors)
    figure = Figure(figsize=(15, 7.5), layout="constrained")
    for axes, (problem, measure) in zip(figure.subplots(2, 4).flat, panels, strict=True):
        for (name, coupling, grid), study in studies.items():
            if name == problem:
                axes.loglog(
                    study.sizes,
                    study.errors[measure],
                    "x--" if coupling == "scaled" else "o-",
                    color={"uniform": "C1", "local": "C2"}.get(grid, "C0"),
                    fillstyle="none",
                    label=f"{coupling}, {grid}: order {study.order(measure):.1f}",
                )
                axes.set_xticks(study.sizes, [f"1/{1 / size:.0f}" for size in study.sizes])
        axes.set_xticks([], minor=True)
        axes.set(title=problem, xlabel="h", ylabel=measure)
        axes.legend(fontsize="x-small", framealpha=0.5)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def run(output: str | None = None) -> tf.Result:
    """Print the tables, and plot them in `output`. Gives the finest result of the bent wire."""
    studies: dict[tuple[str, Coupling, str], Study] = {}
    for coupling in COUPLINGS:
        for grid in ("uniform", "local", "global"):
            studies["Point wire", coupling, grid] = point(coupling, grid)
            studies["Straight wire", coupling, grid] = straight(coupling, grid)
        studies["Straight wire, 1D step", coupling, "global"] = along(coupling)
        studies["Bent wire", coupling, "fitted"] = last = bent(coupling)
    for (problem, coupling, grid), study in studies.items():
        _table(f"{problem}, {coupling} coupling, {grid} grid", study)
        if problem == "Bent wire":
            tf.print(f"Potentials at s = 1/8 to 1/2: {potentials(study.result).round(4)} V")
    if output:
        if MPI.COMM_WORLD.rank == 0:
            _plot(studies, Path(output) / "convergence.png")
        tf.print(f"The plot is in {output}")
    return last.result


if __name__ == "__main__":
    main(run, "out/wire_convergence")
