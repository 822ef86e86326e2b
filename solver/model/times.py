"""The time scales of a run, from which the cells through a shell's layers are chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from thinfem.base.types import Floats


@dataclass(frozen=True)
class TimeScales:
    """What a run has to resolve, in s.

    Attributes:
        shortest: The shortest time over which the heat that enters a face must be right: that of
            a pulse, or the first that is kept.
        earliest: The soonest that the arrival of heat behind a layer may matter.
        judged: The shortest pulse, or time asked for. Too few cells for it get a warning.
        resumed_cells: By a layer's label, the cells that it has in the checkpoint which the run
            goes on from, as shares of its thickness.
    """

    shortest: float
    earliest: float
    judged: float
    resumed_cells: Mapping[str, Floats] = field(default_factory=dict)
