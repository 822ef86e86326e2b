"""The cells through the shells' layers in a checkpoint, which a resumed run keeps.

They were chosen from the first run's times. Other cells could hold its last state only nearly.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import Error
from thinfem.base.types import Floats
from thinfem.results.store.folders import PREVIOUS, RESULT
from thinfem.results.store.storage import stored_in


def _cells_in(catalogue: dict[str, Any]) -> dict[str, Floats]:
    cells = {}
    for shell in catalogue["shells"]:
        depths = np.array(shell["depths"])
        subdomains = np.array(shell["slot_media"])
        for subdomain in shell["media"]:
            sizes = np.diff(depths[subdomains == subdomain])
            if shell["reversed"]:
                sizes = sizes[::-1]
            if (sizes > 0).all():
                cells[catalogue["media"][subdomain]["label"]] = sizes / sizes.sum()
    return cells


def stored_cells(comm: MPI.Comm, folder: Path) -> dict[str, Floats]:
    """By each layer's label, its cells as shares of it; none without a checkpoint. Collective."""
    for name in (RESULT, PREVIOUS):
        with suppress(Error):  # resuming itself tells of damaged files
            stored = stored_in(comm, folder, name)
            if stored is None:
                continue
            if not stored.about.get("checkpoint"):
                break
            layout = stored.open(stored.about["layout"])
            with stored.reading():
                cells = _cells_in(layout.about["catalogue"])
            return cells
    return {}
