"""Opening the HDF5 files that hold MED, Exodus and XDMF meshes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Array

_BEST_COMPRESSION = 1100  # Deflate shrinks nothing by more than 1032 to 1.


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """The file. What h5py raises for a missing or broken part of it becomes a MeshError."""
    import h5py

    try:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            # A file that this process has open with a lock can be opened again only with one.
            file = h5py.File(path, "r")
        with file:
            yield file
    except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise MeshError(
            f"{path.name} is truncated, damaged or not {kind} file ({error})."
        ) from None


def whole_array(dataset: Any) -> Array:
    """A dataset's values, unless it states more than its file could hold."""
    if dataset.nbytes > _BEST_COMPRESSION * dataset.file.id.get_filesize():
        raise MeshError(
            f"it is damaged: its array {dataset.name} states {dataset.size:,} values, which the "
            "file is too short to hold."
        )
    return np.asarray(dataset[()])
