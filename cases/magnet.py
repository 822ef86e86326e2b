"""Two superconducting cables heat up behind Kapton insulation, which shells stand in for.

The example of Hahn et al., "Mortar Thin Shell Approximation for Analysis of Superconducting
Accelerator Magnets". Its dimensions come from the first author's public model (Rbthn/mortar-tsa).
The cables are meshed by themselves, the right one finer than the left.
"""

from importlib.resources import files
from typing import Any

import numpy as np

import thinfem as tf
from thinfem.cases import main

WIDTH, HEIGHT, BETWEEN, UNDER = 1.34, 11.0, 0.168, 0.084  # mm
RIGHT = WIDTH + BETWEEN
TIMES = (0.1, 0.2, 0.5, 1.0, 2.0)


def material(name: str) -> tf.Material:
    """A material from the case's property table."""
    path = str(files("thinfem.cases") / "data" / "magnet_materials.csv")
    conductivity = tf.Table.from_csv(path, x="T", y=f"{name}_k")
    return tf.Material(conductivity, tf.Table.from_csv(path, x="T", y=f"{name}_cv"), name=name)


def geometry(meshed: bool = False, fine: float = 0.1, coarse: float = 0.25) -> tf.Mesh:
    """The cross-section, with cells of `fine` mm in the right cable and `coarse` mm elsewhere.

    With `meshed`, the insulation is meshed too, and the mesh conforms.
    """

    def build(model: Any) -> None:
        points: dict[tuple[float, float], int] = {}
        lines: dict[tuple[int, int], int] = {}

        def line(*ends: tuple[float, float]) -> int:
            for x, y in ends:
                size = fine if x >= RIGHT and y >= 0 else coarse
                if (x, y) not in points:
                    points[x, y] = model.geo.addPoint(x, y, 0, size)
            a, b = (points[end] for end in ends)
            if (a, b) not in lines:
                lines[a, b] = model.geo.addLine(a, b)
                lines[b, a] = -lines[a, b]
            return lines[a, b]

        def region(name: str, *corners: tuple[float, float]) -> None:
            loop = [line(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
            surface = model.geo.addPlaneSurface([model.geo.addCurveLoop(loop)])
            model.geo.addPhysicalGroup(2, [surface], name=name)

        def boundary(name: str, *ends: tuple[float, float]) -> None:
            model.geo.addPhysicalGroup(1, [abs(line(*ends))], name=name)

        end = RIGHT + WIDTH
        top = -UNDER - 1
        bottom = -UNDER - 6
        region("left", (0, 0), (WIDTH, 0), (WIDTH, HEIGHT), (0, HEIGHT))
        region("right", (RIGHT, 0), (end, 0), (end, HEIGHT), (RIGHT, HEIGHT))
        region("gap", (0, -UNDER), (-0.251, top), (end + 0.251, top), (end, -UNDER))
        region("collar", (-0.251, top), (-0.251, bottom), (end + 0.251, bottom), (end + 0.251, top))
        boundary("cooled", (end, 0), (end, HEIGHT))
        if meshed:
            foot = (0, 0), (0, -UNDER), (end, -UNDER), (end, 0)
            region("insulation", *foot, (RIGHT, 0), (RIGHT, HEIGHT), (WIDTH, HEIGHT), (WIDTH, 0))
        else:
            boundary("left_side", (WIDTH, 0), (WIDTH, HEIGHT))
            boundary("right_side", (RIGHT, 0), (RIGHT, HEIGHT))
            boundary("left_foot", (0, 0), (WIDTH, 0))
            boundary("right_foot", (RIGHT, 0), (end, 0))
            boundary("gap_top", (0, -UNDER), (end, -UNDER))
        model.geo.synchronize()

    return tf.Mesh.from_gmsh(build, unit="mm")


def build(mesh: tf.Mesh | None = None, degree: int = 1, cells: int = 3) -> tf.Model:
    """The model, with shells of so many cells unless the mesh holds the insulation."""
    mesh = mesh or geometry()
    kapton = material("kapton")
    model = tf.Model(mesh, degree).add(
        tf.Solid(["left", "right"], material("cable")),
        tf.Solid("gap", kapton),
        tf.Solid("collar", material("steel")),
        tf.HeatSource(["left", "right"], density=1e5),
        tf.Convection("cooled", h=lambda T: 500 + 5e4 * abs(T - 4.2) ** 1.5, ambient=4.2),
    )
    if "insulation" in mesh.regions:
        return model.add(tf.Solid("insulation", kapton))
    thick, thin = ([tf.Layer(kapton, 1e-3 * size, cells)] for size in (BETWEEN, UNDER))
    return model.add(
        tf.Shell("turn", between=("left_side", "right_side"), layers=thick),
        tf.Shell("under_left", between=("left_foot", "gap_top"), layers=thin),
        tf.Shell("under_right", between=("right_foot", "gap_top"), layers=thin),
    )


def control_line(count: int = 285) -> Any:
    """Points across both cables and their insulation, at half height."""
    return 1e-3 * np.column_stack(
        [np.linspace(0, RIGHT + WIDTH, count), np.full(count, HEIGHT / 2)]
    )


def run(output: str | None = None, compare: bool = False, resume: bool = False) -> tf.Result:
    """Solve to 2 s and print the key figures; with `compare`, against meshed insulation too."""
    result = build().transient(initial=4.2, end=2.0, times=TIMES, output=output, resume=resume)
    tf.print(f"Magnet with three shells: {result.unknowns} unknowns")
    tf.print("  t (s)   left cable (K)   right cable (K)")
    for t in TIMES:
        left, right = (result.at(t).max_temperature(cable) for cable in ("left", "right"))
        tf.print(f"  {t:5.1f}   {left:14.4f}   {right:15.5f}")
    tf.print(
        f"Heat through the insulation between the cables: {result.shell('turn').heat_flow:.4f} W/m"
    )
    tf.print(f"Energy balance error: {result.energy.error:.1e}")
    if compare:
        # Quadratic cells of the paper's size, so that the difference is the shells' error alone.
        meshed = build(geometry(meshed=True, coarse=0.1), degree=2).transient(initial=4.2, end=2.0)
        points = control_line()
        shells = result.temperature(points)
        reference = meshed.temperature(points)
        tf.print(
            f"At y = 5.5 mm and 2 s, against meshed insulation with {meshed.unknowns} unknowns"
        )
        tf.print("  x (mm)   shells (K)   meshed (K)")
        for row in (0, 67, 134, 138, 142, 146, 151, 218, 284):
            tf.print(
                f"  {1e3 * points[row, 0]:6.3f}   {shells[row]:10.5f}   {reference[row]:10.5f}"
            )
        tf.print(
            f"Largest relative error: {np.abs(shells / reference - 1).max():.2e} (paper: 7.31e-04)"
        )
    if output:
        tf.print(f"Results are in {output}")
    return result


if __name__ == "__main__":
    main(run, "out/magnet", compare="also mesh the insulation, and compare")
