"""Times thinfem against its peers, and against itself at other sizes. Run it on an idle machine.

Each section stands alone. Before it times a workload, a small run of it fills the form cache.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parent / "out" / "bench"
MESHER = """
import gmsh, sys
gmsh.initialize(["gmsh", *sys.argv[3:]])
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open(sys.argv[1])
gmsh.model.mesh.generate(3)
gmsh.write(sys.argv[2])
"""

SIZES = {
    ("stack", 1): (4, 30, 96),
    ("stack", 2): (2, 11, 34),
    ("chip", 1): (0.5, 0.073, 0.031),
    ("chip", 2): (1.0, 0.16, 0.064),
    ("module", 1): (3e-3, 0.29e-3, 0.125e-3),
    ("module", 2): (3e-3, 0.63e-3, 0.25e-3),
    ("qfn", 1): (0.5, 2.3, 5.3),
    ("qfn", 2): (0.3, 1.1, 2.6),
}
"""By device and degree, the argument that gives a tiny model, about 100,000 unknowns, and 10⁶."""


@dataclass
class Settings:
    """From the command line.

    Attributes:
        quick: Whether to run everything once, and to leave out the largest sizes.
        against: The Python of an environment with another version of thinfem, to compare with.
        devices: Those that `krylov` and `growth` take.
        cpu: Whether to report the CPU time of a rank, for a machine that is not idle.
    """

    quick: bool = False
    against: str | None = None
    devices: tuple[str, ...] = ("stack", "chip", "module", "qfn")
    cpu: bool = False


SETTINGS = Settings()


def mesh(geometry: str, size: float | None = None, fast: bool = False) -> str:
    """The path of an ASCII mesh, which is made once. `fast` takes Gmsh's HXT algorithm."""
    path = FOLDER / f"{Path(geometry).stem}-{size}-{fast}.msh"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        options = ["-setnumber", "h", str(size)] * bool(size) + ["-algo", "hxt"] * fast
        partial = path.with_suffix(".partial.msh")
        subprocess.run(
            [sys.executable, "-c", MESHER, HERE / geometry, partial, *options], check=True
        )
        partial.rename(path)
    return str(path)


def block_mesh() -> str:
    """The block of the peers, with 60,346 nodes."""
    return mesh("peers/block.geo")


def run(
    ranks: int, *arguments: Any, repeats: int = 1, python: str = sys.executable
) -> dict[str, Any]:
    """The figures of a workload with "wall", its whole process; the median of some runs."""
    launcher = shutil.which("mpirun", path=f"{Path(python).parent}:{os.environ['PATH']}")
    command = [launcher, "-n", ranks] * (ranks > 1) + [python, HERE / "workloads.py"]
    repeats = 1 if SETTINGS.quick else repeats
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        done = subprocess.run([*map(str, [*command, *arguments])], capture_output=True, text=True)
        wall = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{arguments} failed:\n{done.stdout}{done.stderr}")
        *text, last = done.stdout.splitlines()
        figures = json.loads(last)
        runs.append(
            {**figures, "wall": figures["CPU"] / ranks if SETTINGS.cpu else wall, "text": text}
        )
    return sorted(runs, key=lambda figures: figures["wall"])[repeats // 2]


def _rises(name: str, script: str, job: str, cells: int) -> tuple[float, list[float]]:
    f = run(2, "script", HERE / script, job, cells, repeats=3)
    rises = next(line for line in f["text"] if line.startswith("rise"))
    print(f"  {name:14} {job:9} {cells} {f['wall']:6.2f} s {f['MB']:6.0f} MB   {rises}")
    return f["wall"], [float(word) for word in rises.split()[1:]]


def _against_plain(jobs: list[str], cells: int) -> None:
    """The first job is the plain script's too."""
    theirs, their_rises = _rises("plain DOLFINx", "peers/stack_dolfinx.py", jobs[0], cells)
    for job in jobs:
        ours, our_rises = _rises("thinfem", "stack.py", job, cells)
        apart = max(abs(a / b - 1) for a, b in zip(our_rises, their_rises, strict=True))
        print(f"  ratio {theirs / ours:.2f}; the rises differ by {100 * apart:.2f} % at most")


def stack() -> None:
    """The layer stack against a plain DOLFINx script with MUMPS: whole process, two ranks."""
    for script in ("stack.py", "peers/stack_dolfinx.py"):
        run(1, "script", HERE / script, "zth", 1)
    _against_plain(["steady"], 32)
    _against_plain(["zth", "impedance"], 20)
    if not SETTINGS.quick:
        stack56()


def stack56() -> None:
    """The larger steady stack alone, which `stack --quick` leaves out."""
    _against_plain(["steady"], 56)


def profile() -> None:
    """The stack's compact model, for a power profile of a million points, on one rank."""
    print(f"  {run(1, 'profile', repeats=3)['seconds']:.2f} s")


def _against_other_version(warming: tuple[Any, ...], timed: tuple[Any, ...]) -> None:
    walls = []
    for python in filter(None, (sys.executable, SETTINGS.against)):
        run(1, *warming, python=python)
        f = run(2, *timed, repeats=3, python=python)
        walls.append(f["wall"])
        print(
            f"  {'this' if len(walls) == 1 else 'other'} version: {f['wall']:.2f} s, "
            f"{f['unknowns']:,} unknowns, {f['steps']} steps, {f['krylov_iterations']} Krylov "
            f"iterations, peak rise {f['rise']:.4f} K"
        )
    if len(walls) == 2:
        print(f"  ratio {walls[1] / walls[0]:.2f}")


def chip() -> None:
    """The chip package's demo, without its files: whole process, two ranks."""
    _against_other_version(("demo", 1.0), ("demo", 0.1))


def pulses() -> None:
    """Ten periods of the power module's pulse train, or two if quick: whole process, two ranks."""
    _against_other_version(("pulses", 3e-3, 1e-4), ("pulses", 1e-3, 2 if SETTINGS.quick else 10))


def _krylov(columns: tuple[int, ...]) -> None:
    for (device, degree), sizes in SIZES.items():
        if device not in SETTINGS.devices:
            continue
        run(1, "krylov", device, degree, sizes[0])
        runs = []
        for column in columns:
            f = run(2, "krylov", device, degree, sizes[column])
            runs.append(f)
            print(
                f"  {device:6} degree {degree} {f['unknowns']:9,} unknowns: {f['iterations']:3} "
                f"iterations{'' if f['converged'] else ' (not converged)'}, building "
                f"{f['seconds building']:5.1f} s, solving {f['seconds']:5.1f} s, {f['MB']:6.0f} MB",
                flush=True,
            )
        if len(runs) == 2:
            small, large = ({**f, "time": f["seconds building"] + f["seconds"]} for f in runs)
            keys = ("unknowns", "iterations", "time")
            print("  ratios: " + ", ".join(f"{key} {large[key] / small[key]:.1f}" for key in keys))


def krylov() -> None:
    """Multigrid's iterations to 1e-6 on each device's steady state, at 100,000 unknowns."""
    _krylov((1,))


def growth() -> None:
    """The same at 100,000 and at a million unknowns."""
    _krylov((1, 2))


def memory() -> None:
    """The chip package with a million unknowns, and the block with five, or one if quick."""
    for name, size in (("chip", 0.031), ("grid", 100 if SETTINGS.quick else 171)):
        f = run(2, name, size, *(["2"] if name == "chip" else []))
        print(
            f"  {name}: {f['unknowns']:,} unknowns, {f['MB']:,.0f} MB, "
            f"{1000 * f['MB'] / f['unknowns']:.2f} kB each, {f['wall']:.0f} s",
            flush=True,
        )


def start() -> None:
    """A process that only imports thinfem."""
    for python in filter(None, (sys.executable, SETTINGS.against)):
        walls = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run([python, "-c", "import thinfem"], check=True, cwd=HERE)
            walls.append(time.perf_counter() - began)
        print(f"  {'this' if python == sys.executable else 'other'} version: {min(walls):.2f} s")


def peer() -> None:
    """The block against a plain DOLFINx script: whole process, two ranks each."""
    found = {}
    for name, script in (("thinfem", "block.py"), ("plain DOLFINx", "peers/block_dolfinx.py")):
        run(2, "script", HERE / script, mesh("peers/block.geo", 2e-3))  # warms the form cache
        figures = found[name] = run(2, "script", HERE / script, block_mesh(), repeats=3)
        centre = next(line for line in figures["text"] if line.startswith("centre"))
        print(f"  {name:14} {figures['wall']:6.2f} s {figures['MB']:6.0f} MB   {centre}")
    print(f"  ratio {found['plain DOLFINx']['wall'] / found['thinfem']['wall']:.1f}")


def ranks() -> None:
    """The block on one rank and on two."""
    stepping = []
    for count in (1, 2):
        f = run(count, "block", block_mesh(), repeats=3)
        parts = [f[f"seconds {part}"] for part in ("reading", "building", "solving")]
        stepping.append(parts[2])
        print(
            f"  {count} rank(s): {f['wall']:.2f} s = start and exit {f['wall'] - sum(parts):.2f} + "
            f"reading {parts[0]:.2f} + building {parts[1]:.2f} + stepping {parts[2]:.2f}; "
            f"{f['iterations']} Newton and {f['krylov_iterations']} Krylov iterations"
        )
    print(f"  stepping is {stepping[0] / stepping[1]:.2f} times as fast on two")


def magnet() -> None:
    """The magnet to 1e-3 at all five times, against GetDP with meshed insulation."""
    from peers import magnet_getdp

    run(1, "magnet", 2.0, 0.33, 3, 3e-2)
    for name, setting in (
        ("coarse", (2.0, 0.33, 3, 3e-2)),
        ("the paper's mesh", (0.1, 0.25, 3, 1e-3)),
    ):
        f = run(1, "magnet", *setting, repeats=3)
        print(
            f"  thinfem, {name}: {f['unknowns']} unknowns, {f['steps']} steps, error "
            f"{f['error']:.1e}, process {f['wall']:.2f} s, of which stepping "
            f"{f['seconds solving']:.3f} s"
        )
    if shutil.which("getdp") is None:
        print("  GetDP is not installed")
        return
    g = sorted(
        (magnet_getdp.run(magnet_getdp.ALL_TIMES) for _ in range(3)), key=lambda g: g.solve_seconds
    )[1]
    start = time.perf_counter()
    subprocess.run(["getdp", "--version"], capture_output=True, check=True)
    print(
        f"  GetDP: {g.unknowns} unknowns, error {g.error:.1e}, process {g.solve_seconds:.2f} s, "
        f"of which loading {time.perf_counter() - start:.2f} s"
    )


def dipole() -> None:
    """A quadrant of the LHC dipole to 0.8 s on one rank, at the default and a tight tolerance."""
    hot_spots = []
    for tolerance in (1e-3, 1e-4):
        f = run(1, "dipole", tolerance)
        hot_spots.append(f["hot spot"])
        print(
            f"  tolerance {tolerance:g}: {f['seconds']:.1f} s, {f['unknowns']} unknowns, "
            f"{f['steps']} steps and {f['rejected_steps']} rejected, {f['iterations']} iterations; "
            f"hot spot {f['hot spot']:.2f} K, energy error {f['energy error']:.0e}",
            flush=True,
        )
    default, tight = hot_spots
    print(f"  the hot spot is {100 * (default / tight - 1):+.2f} % from that of the tight solve")


def scaling() -> None:
    """Ten times the unknowns, on two ranks."""
    sizes: dict[str, list[Any]] = {
        "block": [mesh("peers/block.geo", size, fast=True) for size in (0.222e-3, 0.1e-3)],
        "shells": [37, 84],
        "chip": [0.088, 0.036],
    }
    for name, arguments in sizes.items():
        run(2, name, arguments[0])
        small, large = (run(2, name, argument) for argument in arguments)
        for f in (small, large):
            print(
                f"  {name:7} {f['unknowns']:8,} unknowns {f['wall']:6.1f} s {f['MB']:6.0f} MB, "
                f"stepping {f['seconds solving']:5.1f} s, "
                f"{f['krylov_iterations']} Krylov iterations in {f['iterations']} solves"
            )
        keys = ("unknowns", "wall", "seconds solving", "MB")
        print("  ratios: " + ", ".join(f"{key} {large[key] / small[key]:.1f}" for key in keys))


def million() -> None:
    """The block with a million unknowns, on two ranks."""
    f = run(2, "messages", mesh("peers/block.geo", 0.083e-3, fast=True))
    print("  " + ", ".join(f"{key}: {value}" for key, value in f.items() if key != "text"))


def coupling() -> None:
    """Building the coupling, against reading and distributing the mesh, on two ranks."""
    for name, what, path in (
        ("facets", "100,000 facets", mesh("plates.geo")),
        ("wires", "1,000 wires", block_mesh()),
        ("wires", "1,000 wires", mesh("peers/block.geo", 0.1e-3, fast=True)),
    ):
        f = run(2, name, path, repeats=3)
        print(
            f"  {what} in {f['nodes']:,} nodes: {f['seconds']:.2f} s "
            f"against {f['seconds reading']:.2f} s"
        )


def reuse() -> None:
    """A second solve on the same mesh, and the cost of writing all 21 times, on two ranks."""
    f = run(2, "again", block_mesh())
    print(f"  building: {f['first']:.2f} s, then {f['second']:.2f} s")
    plain, writing = (
        run(2, "block", block_mesh(), *output, repeats=5)["wall"]
        for output in ([], [FOLDER / "output"])
    )
    print(f"  {plain:.2f} s, and {writing:.2f} s with output: {100 * (writing / plain - 1):+.0f} %")


SECTIONS: dict[str, Callable[[], None]] = {
    section.__name__: section
    for section in (
        *(stack, stack56, profile, chip, pulses, krylov, growth, memory, start),
        *(peer, ranks, magnet, dipole, reuse, coupling, scaling, million),
    )
}

ON_REQUEST = ("stack56", "growth", "memory", "scaling", "million")
"""Sections that take minutes each, or that another includes."""

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    usual = [name for name in SECTIONS if name not in ON_REQUEST]
    parser.add_argument(
        "sections", nargs="*", help=f"by default {', '.join(usual)}; also {', '.join(ON_REQUEST)}"
    )
    parser.add_argument("--quick", action="store_true", help="one run each, and no large sizes")
    parser.add_argument("--against", metavar="PYTHON", help="one that has another thinfem")
    parser.add_argument("--devices", default=",".join(SETTINGS.devices), help="for krylov, growth")
    parser.add_argument("--cpu", action="store_true", help="CPU time, for a busy machine")
    given = parser.parse_args()
    SETTINGS = Settings(given.quick, given.against, tuple(given.devices.split(",")), given.cpu)
    if given.cpu:
        os.environ["BENCH_CPU"] = "1"
    names = given.sections or usual
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    # An installed package has its byte code, so compiling the sources must not count as its start.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PYTHONPYCACHEPREFIX"] = str(FOLDER / "pycache")
    for name in names:
        print(f"{name}: {SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name]()
