"""The notebooks run from top to bottom, and show what they promise."""

import re
from pathlib import Path

import numpy as np
import pytest

from thinfem.drawing.scenes import obstacle

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
COMPACT = r"(.*) K/W, within (.*)%\nThe die swings from (.*) to (.*) K"


@pytest.fixture(scope="module")
def executed(tmp_path_factory):
    """The outputs of each notebook. They share one kernel, whose names are cleared in between."""
    books = {path.stem: read(path.stem) for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    if obstacle():
        sweep = books["bond_wire_sweep"]
        sweep.cells = [cell for cell in sweep.cells if cell.source != "result.plot()"]
    # Without patience, even these quick solves show their bar.
    clear = "import thinfem.base.log as log; log.PATIENCE = 0\n%reset -f"
    whole = nbformat.v4.new_notebook()
    for book in books.values():
        whole.cells += [nbformat.v4.new_code_cell(clear), *book.cells]
    folder = {"metadata": {"path": tmp_path_factory.mktemp("notebooks")}}
    nbclient.NotebookClient(whole, timeout=300, resources=folder).execute()
    return {
        name: [output for cell in book.cells for output in cell.get("outputs", [])]
        for name, book in books.items()
    }


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


def printed(outputs, stream="stdout"):
    return "".join(output.text for output in outputs if output.get("name") == stream)


def read(name):
    return nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs(path):
    book = read(path.stem)
    nbformat.validate(book)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in book.cells)


def test_the_notebooks_show_their_results_as_tables_and_pictures(executed):
    # One test, so that parallel workers do not each start the kernel.
    sweep, compact, fenicsx, first, magnet = executed.values()
    by_hand, solved = re.search(r"by hand (.*) K, solved (.*) K", printed(first)).groups()
    assert float(by_hand) == pytest.approx(float(solved), abs=0.01) == 332.125
    assert any("Shell(&quot;glue&quot;)" in html for html in shown(first, "text/html"))

    assert "supplied 5.896 J/m" in printed(magnet)
    assert sum(text.startswith("Solved to t = 2 s") for text in shown(magnet, "text/plain")) == 1
    assert not any("<progress" in html for html in shown(magnet, "text/html"))

    peaks = np.array(re.findall(r"<td>(.*)</td>", shown(sweep, "text/html")[-1]), float)
    peaks = peaks.reshape(4, 3)  # by rising current, and by rising radius
    assert (np.diff(peaks, axis=0) > 0).all() and (np.diff(peaks, axis=1) < 0).all()

    assert "mean is 300.00 K" in printed(fenicsx)
    assert "1200.0 W/m pass the glue, across 6.000 K" in printed(fenicsx)

    resistance, error, low, high = map(float, re.search(COMPACT, printed(compact)).groups())
    assert low < 600 * 0.2 * resistance < high and error < 1  # the mean of the pulses is 120 W
    assert ".subckt power_module p1 s1 s2 ambient" in printed(compact)

    pictures = [len(shown(outputs, "image/png")) for outputs in (first, magnet, compact, sweep)]
    assert pictures == [4, 4, 2, 2 if obstacle() else 3]
    assert "Warning" not in printed(first + magnet + sweep, "stderr")
