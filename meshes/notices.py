"""Warnings about a mesh."""

import warnings
from pathlib import Path

from thinfem.base import parallel

# A warning points at the first line outside these folders, which is the user's.
_INSIDE = (str(Path(__file__).parent), str(Path(parallel.__file__).parent))


def warn(message: str) -> None:
    """Issue a warning on this rank, which is the one that reads the mesh."""
    warnings.warn(message, skip_file_prefixes=_INSIDE)
