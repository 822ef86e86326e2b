"""Quenches the whole cross-section of the LHC dipole on seeded meshes, and prints how cold it gets.

Its 160 half-turns and 16 wedges are each meshed by themselves. One statement gives all their
insulation, and one the heaters. Those fire at once, while a turn next to a wedge is quenched.

    mpirun -n 2 python benchmarks/accuracy/dipole_meshes.py [--seeds 0 1 2] [--step 1e-3]
"""

import argparse
import logging

import numpy as np

import thinfem as tf
from thinfem import materials
from thinfem.cases import _dipole_geometry as geometry

BATH = 1.9
END = 0.02
SIGNS = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
HEATED_TURNS = [f"q{n}_{face.removesuffix('_xmax')}" for n in "1234" for face in geometry.HEATED]


def model(seed: int) -> tf.Model:
    """The coil on triangles for an even seed, and on quadrilaterals for an odd one."""
    cell_type = "quadrilateral" if seed % 2 else "triangle"
    # Opposite quadrants do not meet, so they may have the same mesh.
    meshes = [geometry.mesh((3, 2), cell_type, 2 * seed + number) for number in range(2)]
    quadrants = [
        mesh.transformed(lambda x, signs=signs: [signs[0] * x[0], signs[1] * x[1]])
        for mesh, signs in zip(2 * meshes, SIGNS, strict=True)
    ]
    kapton = materials.kapton()
    heater = [
        tf.Layer(kapton, 0.225e-3),
        tf.Layer(materials.steel(), 25e-6, source=1.6e10),
        tf.Layer(kapton, 0.5e-3),
    ]
    field = materials.field_map(geometry.field_samples(), geometry.RATED_CURRENT, mirror=True)
    cables = {
        layer: materials.cable(materials.Bottura(), field, rrr=200, **cable.shares)
        for layer, cable in geometry.CABLES.items()
    }
    return tf.Model(tf.join(*quadrants, names=["q1", "q2", "q3", "q4"])).add(
        [tf.Solid(f"q?_turn_{layer}_*", cable) for layer, cable in cables.items()],
        tf.Solid("q?_wedge_*", materials.copper(30)),
        tf.Shell("insulation", tf.Layer(kapton, "gap"), among="*", reach=1.3e-3),
        tf.Shell("heaters", heater, on=[f"q?_{face}" for face in geometry.HEATED]),
        tf.HeatSource("q1_turn_inner_10", density=tf.Table([0, 2e-3, 2e-3], [2e7, 2e7, 0])),
        tf.Coil("dipole", "q?_turn_*", geometry.RATED_CURRENT),
    )


def figures(seed: int, step: float) -> str:
    """One row of the table."""
    result = model(seed).transient(BATH, END, step=step, times=[])
    below = BATH - result.history["min temperature"].min()
    times = result.coil("dipole").quench_times
    heated = np.array([times[name] for name in HEATED_TURNS])
    quenched = np.isfinite(list(times.values())).sum()
    return (
        f"{seed:4}  {result.unknowns:8}  {below:18.1e}  {quenched:8}  "
        f"{1e3 * heated.min():10.2f}  {1e3 * heated.max():9.2f}  {result.max_temperature():8.2f}  "
        f"{result.energy.error:12.0e}  {len(result.warnings):8}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The LHC dipole on seeded meshes.")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(25), help="of the meshes")
    parser.add_argument("--step", type=float, default=1e-3, help="in s")
    options = parser.parse_args()
    logging.getLogger("thinfem").setLevel(logging.WARNING)
    tf.print("First and last are the quench times of the 32 turns under the heaters.")
    tf.print(
        "seed  unknowns  below the bath (K)  quenched  first (ms)  last (ms)  peak (K)  "
        "energy error  warnings"
    )
    for seed in options.seeds:
        tf.print(figures(seed, options.step))
