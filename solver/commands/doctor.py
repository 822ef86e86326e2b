"""Checks of the installation. Each tries the real thing, and says what it found."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from thinfem.base.errors import Error
from thinfem.base.parallel import on_root, print
from thinfem.base.versions import versions
from thinfem.meshes import Mesh, interval
from thinfem.model.conditions import HeatSource, Solid, Temperature
from thinfem.model.laws.material import Material
from thinfem.studies.model import Model

# How Open MPI, the MPICH family and Slurm tell a process how many they have started.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_WORLD = MPI.COMM_WORLD


class _Limited(Error):
    """A part is missing that solves can do without."""


def _remedy() -> str:
    beside = Path(sys.executable).with_name("mpirun")
    if beside.exists():
        return f"Use {beside}, or put its folder first on PATH."
    return f"Use the mpirun that belongs to {versions()['MPI']}."


def separate_copies() -> str:
    """The fault, if a launcher has started several processes that cannot see each other."""
    for name in _LAUNCHED:
        count = os.environ.get(name, "")
        if _WORLD.size == 1 and count.isdigit() and int(count) > 1:
            return (
                f"the launcher has started {count} separate copies, each of which would solve the "
                f"whole problem: it belongs to another MPI than thinfem's. {_remedy()}"
            )
    return ""


def _mpi() -> str:
    if fault := separate_copies():
        raise Error(fault)
    ranks = _WORLD.allreduce(1)
    return f"{versions()['MPI']}, {ranks} rank{'s' * (ranks > 1)}"


def _mpirun() -> str:
    if _WORLD.size > 1:
        return f"it has started {_WORLD.size} ranks of one job"
    if separate_copies() or "PMI_SIZE" in os.environ:
        raise _Limited("not tried from inside a launcher.")
    if (launcher := shutil.which("mpirun")) is None:
        raise _Limited(f"there is none on PATH. {_remedy()}")
    count = "from mpi4py import MPI; print(f'ranks={MPI.COMM_WORLD.size};')"
    done = subprocess.run(
        [launcher, "-n", "2", sys.executable, "-c", count],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=60,
    )
    if "ranks=1;" in done.stdout:
        raise Error(f"{launcher} starts separate copies: it belongs to another MPI. {_remedy()}")
    if done.returncode or done.stdout.count("ranks=2;") != 2:
        raise Error(f"{launcher} cannot start two ranks. {_remedy()}\n{done.stderr.strip()}")
    return f"{launcher} starts two ranks of one job"


def _petsc() -> str:
    from petsc4py import PETSc

    if isinstance(PETSc.ScalarType(0), complex):
        raise Error("it is built for complex numbers. Install a real build.")
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise Error("it is built without MUMPS, which the direct solves need.")
    return f"{versions()['PETSc']}, real, with MUMPS"


def _compiler() -> str:
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if (compiler := shutil.which(command[0])) is None:
        raise Error(f'there is no "{command[0]}". Install a C compiler, or name yours in CC.')
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "trial.c").write_text("#include <Python.h>\nint one(void) { return 1; }\n")
        headers = f"-I{sysconfig.get_path('include')}"
        done = subprocess.run(
            [compiler, *command[1:], headers, "-c", "trial.c"],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=60,
        )
    if done.returncode:
        raise Error(f"{compiler} fails. Are Python's headers installed?\n{done.stderr.strip()}")
    return f"{compiler}, with Python's headers"


def _gmsh() -> str:
    def disc(model: Any) -> None:
        model.occ.addDisk(0, 0, 0, 1, 1)

    return f"{versions()['Gmsh']}, meshes a disc in {Mesh.from_gmsh(disc).num_cells} cells"


def _solver() -> str:
    model = Model(interval([i / 16 for i in range(17)])).add(
        Solid("domain", Material(1.0)),
        HeatSource("domain", 8.0),
        Temperature(["xmin", "xmax"], 300.0),
    )
    if abs((peak := model.steady().max_temperature()) - 301) > 1e-6:
        raise Error(f"a heated rod reaches {peak} K, and not 301 K.")
    return f"DOLFINx {versions()['DOLFINx']} solves a heated rod exactly"


def _pictures() -> str:
    from thinfem.drawing.scenes import obstacle

    if fault := obstacle():
        raise _Limited(f"{fault} Solves, other plots and reports work without it.")
    return "VTK renders 3D scenes off-screen"


def _alone(check: Callable[[], str]) -> Callable[[], str | None]:
    return lambda: on_root(_WORLD, check, Error)


def doctor() -> int:
    """Check MPI, mpirun, PETSc, the C compiler, Gmsh, a small solve and 3D rendering. Run it under
    your mpirun too: one from another MPI starts separate copies instead of one job.
    """
    checks: dict[str, Callable[[], str | None]] = {
        "MPI": _mpi,
        "mpirun": _alone(_mpirun),
        "PETSc": _petsc,
        "compiler": _alone(_compiler),
        "Gmsh": _gmsh,
        "solver": _solver,
        "pictures": _alone(_pictures),
    }
    print(f"thinfem {versions()['thinfem']} on Python {versions()['Python']} ({sys.executable})")
    failed = False
    for name, check in checks.items():
        try:
            verdict = "ok"
            found = check()
        except _Limited as error:
            verdict = "note"
            found = str(error)
        except Exception as error:  # whatever breaks is the finding
            verdict = "FAILED"
            found = str(error) or type(error).__name__
            failed = True
        print(f"  {verdict:7}{name:10}{found}".replace("\n", "\n" + " " * 19))
    return int(failed)
