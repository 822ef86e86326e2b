"""What the commands do. Each gives an exit status, and its docstring is its help."""

import ast
import json
import runpy
import shlex
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any

from mpi4py import MPI

from thinfem.base.errors import Error, MeshError, suggestion
from thinfem.base.parallel import collective_errors, on_root, print
from thinfem.commands.doctor import separate_copies
from thinfem.commands.running import report_in, solve_and_report, write_report
from thinfem.meshes.io.reading import list_solids, read_mesh


def _examples() -> dict[str, Path]:
    folder = Path(str(files("thinfem.cases")))
    return {path.stem: path for path in sorted(folder.glob("[!_]*.py"))}


def _example(name: str) -> Path:
    known = _examples()
    if (path := known.get(name.replace("-", "_"))) is None:
        raise Error(
            f'there is no case "{name}".{suggestion(name, known)}\nCases: {", ".join(known)}.'
        )
    return path


def cases() -> int:
    """List the examples that come with thinfem."""
    known = _examples()
    for name, path in known.items():
        about = ast.get_docstring(ast.parse(path.read_bytes())) or ""
        print(f"{name:{max(map(len, known))}}  {about.partition('\n')[0]}")
    return 0


def new(name: str, path: str | None) -> int:
    """Copy an example, to edit and run with python or "thinfem run". Nothing is overwritten."""
    source = _example(name)
    target = Path(path or ".")
    if target.is_dir() or (path or "").endswith("/"):
        target /= source.name
    elif target.suffix != ".py":
        target = target.with_name(f"{target.name}.py")

    def copy() -> None:
        old, own = (json.dumps(f"out/{file.stem}") for file in (source, target))
        text = source.read_text("utf-8").replace(old, own)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with target.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            raise Error(
                f"{target} exists already. Name another file: thinfem new {name} my_{source.name}"
            ) from None

    on_root(MPI.COMM_WORLD, copy, Error, f"cannot write {target}")
    print(f"Wrote {target}. Edit it, then: thinfem run {shlex.quote(str(target))}")
    return 0


def _runner(name: str) -> Callable[..., Any]:
    """The function `run` of an example or of a script."""
    if not name.endswith(".py"):
        return import_module(f"thinfem.cases.{_example(name).stem}").run
    with collective_errors(MPI.COMM_WORLD, Error, name):
        if not Path(name).is_file():
            raise Error(f"there is no file {Path(name).absolute()}.")
        compile(Path(name).read_bytes(), name, "exec")
    sys.path.insert(0, str(Path(name).absolute().parent))  # as Python does for a script
    if not callable(found := runpy.run_path(name).get("run")):
        raise Error(f"{name} has no function run(output). Add one that returns the result.")
    return found


def run(name: str, output: str | None, quiet: bool, resume: bool, celsius: bool) -> int:
    """Run an example, or a script whose function "run" takes an output folder and returns a result.
    The folder gets the fields, the history, report.html and thinfem.log. Put "mpirun -n N" in front
    to use N ranks.
    """
    if fault := separate_copies():
        raise Error(fault)
    return solve_and_report(_runner(name), name, output, quiet, resume, celsius)


def report(folder: str, output: str | None, celsius: bool) -> int:
    """Write a self-contained HTML page on the results that a solve has stored in a folder."""
    from thinfem.results.store.storage import load

    result = load(folder)
    path = Path(output) if output else report_in(Path(folder))
    write_report(result, path, Path(folder).resolve().name, celsius)
    return 0


def inspect(
    path: str,
    unit: str | None,
    name: str | None,
    size: float | None,
    omit: list[str],
    solids: bool,
    plot: str | None,
) -> int:
    """List a mesh's groups with their sizes, its bounding box, its separate bodies and the quality
    of its cells. For a CAD file, first list its solids, and those that a shell can stand in for.
    A .geo file is a program: inspect only those that you trust.
    """
    if listing := on_root(MPI.COMM_WORLD, lambda: list_solids(path, unit), MeshError):
        print(listing)
    if solids and MPI.COMM_WORLD.bcast(bool(listing)):
        return 0
    mesh = read_mesh(path, unit, name=name, size=size, omit=omit)
    print(mesh.summary())
    if plot:
        mesh.plot(plot)
    return 0


def verify(names: list[str], markdown: bool) -> int:
    """Solve problems whose answers are known, and print the errors. One too large fails it."""
    from thinfem.verification import main

    return int(main(names, markdown))
