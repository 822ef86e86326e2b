"""Redraws the pictures in docs/images, from the tutorials' own code and from the cases.

A case is solved only if its folder holds no result yet.
"""

import argparse
import contextlib
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import thinfem as tf

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
TUTORIALS = {page.stem: page for page in sorted(ROOT.glob("docs/tutorials/*.md"))}

LARGEST = (820, 680)
"""In pixels: about the width of a page's text."""

COARSE: dict[str, dict[str, Any]] = {
    "fusing_current": {"pulses": (1e-5, 1e-4, 1e-3)},
    "regolith": {"days": 5},
    "rotor": {"steps": 1000},
}
"""Arguments that make a case cheaper, at little cost to its picture."""

PLOTS: dict[str, dict[str, Any]] = {
    "chip_package": {},
    "dipole": {"field": "quench time"},
    "led_assembly": {"cut": None, "celsius": True},
    "magnet": {},
    "power_die": {"celsius": True},
    "power_module": {"celsius": True},
    "quench_heater": {},
    "rotor": {"celsius": True},
}
"""The arguments of `Result.plot`, for the cases whose picture is a field."""

OWN_PICTURES = {"fusing_current": "fusing_current.png", "wire_convergence": "convergence.png"}
CASES = [*PLOTS, *OWN_PICTURES, "regolith"]


def keep(source: Path, name: str) -> None:
    """Store a picture in docs/images, with a palette, which makes it about a quarter the size."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail(LARGEST, Image.Resampling.LANCZOS)
    small = picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    small.save(IMAGES / f"{name}.png", optimize=True)


def draw_tutorial(name: str, scratch: Path) -> None:
    """Run a tutorial, and keep the pictures that it writes."""
    sys.path.append(str(ROOT / "tests" / "support"))
    names: dict[str, Any] = {}
    with contextlib.chdir(scratch):
        for block in import_module("manual_pages").python_blocks(TUTORIALS[name]):
            exec(block.code, names)
    for picture in scratch.glob("*.png"):
        keep(picture, f"{name}-{picture.stem}")


def draw_day(result: tf.Result, path: Path) -> None:
    """The regolith's temperature against depth, every four hours of its last day."""
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="depth (mm)", ylabel="temperature (K)")
    depths = np.linspace(0, 0.05, 200)
    for hour, time in zip(range(0, 24, 4), result.times[-13::2], strict=False):
        axes.plot(1e3 * depths, result.at(time).temperature(depths), label=f"{hour}:00")
    axes.legend(title="local time", frameon=False)
    figure.savefig(path, dpi=120)


def draw_case(name: str, folder: Path, scratch: Path) -> None:
    """Draw a case from its folder of results."""
    if not folder.exists():
        import_module(f"thinfem.cases.{name}").run(output=str(folder), **COARSE.get(name, {}))
    if name in OWN_PICTURES:
        keep(folder / OWN_PICTURES[name], name)
        return
    result = tf.load(folder / "event" if name == "dipole" else folder)
    path = scratch / "picture.png"
    if name == "regolith":
        draw_day(result, path)
    else:
        result.plot(path, **PLOTS[name])
    keep(path, name)
    if name == "magnet":  # for the page on pictures
        result.plot_line((0, 5.5e-3), (2.848e-3, 5.5e-3), path)
        keep(path, "magnet_line")


def main() -> None:
    """Draw what the command line names."""
    known = [*TUTORIALS, *CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    parser.add_argument("--runs", type=Path, default=ROOT / "out", help="holds the cases' folders")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"there is no tutorial or case {', '.join(unknown)}")
    for name in arguments.names or known:
        with TemporaryDirectory() as scratch:
            if name in TUTORIALS:
                draw_tutorial(name, Path(scratch))
            else:
                draw_case(name, arguments.runs / name, Path(scratch))


if __name__ == "__main__":
    main()
