"""Chooses the cells through each layer from the run's times and the layer's sources."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thinfem.base.types import Floats
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.model.shells import Layer, Shell

CELLS_PER_DEPTH = 2.5
"""So many cells span the depth √(k t / c) to which heat has penetrated."""

FACE_CELLS_PER_DEPTH = 4.0
"""So many would span it with the size of the first. A face's temperature is then right to 1 %."""

GROWTH = 1.3
"""From one cell to the next, away from a face. Steeper grading costs more than 1 %."""

DELAY_CELLS = 12
"""So many equal cells give the delay through a layer to about 1 %."""

SOURCE_CELLS = 8
"""So many find the peak of a source's parabola to 1.6 % of its height."""

THINNEST = 1e-4
"""No cell is a smaller share of its layer, however short the times."""

NEGLIGIBLE = 0.005
"""A layer needs no more cells once what they miss is this share of the drop around it."""

WARM = 300.0
"""Insulators diffuse heat more slowly as they warm, so a cold run is also judged here, in K."""

TOO_SLOW = 0.25
"""Given cells are too few if heat takes more than this share of the run's time to cross one."""

QUIET = 0.01
"""A layer is not judged if its temperatures span less than this share of the widest span."""

type Typical = Callable[[list[Value | None], float | None], Floats]
"""Gives a value of each law at a temperature; by default at the one that the run starts from."""


@dataclass(frozen=True)
class Properties:
    """Typical properties of each subdomain.

    Attributes:
        conductivity: Across it, where the run starts.
        diffusivity: k / c there; infinite without a capacity.
        slowest: The lower of that and the one at `WARM`.
    """

    conductivity: Floats
    diffusivity: Floats
    slowest: Floats

    @classmethod
    def of(cls, setup: Setup, typical: Typical) -> "Properties":
        """The properties of a model's subdomains."""
        across = [it.conduction[0][0] if it.conduction else None for it in setup.subdomains]
        if setup.time_scales is None:
            instant = np.full(len(across), np.inf)
            return cls(typical(across, None), instant, instant)
        capacities = [it.capacity for it in setup.subdomains]

        def diffusivity(T: float | None) -> Floats:
            capacity = typical(capacities, T)
            return np.where(capacity > 0, typical(across, T) / capacity.clip(1e-300), np.inf)

        start = diffusivity(None)
        return cls(typical(across, None), start, np.minimum(start, diffusivity(WARM)))


def graded(first: float, largest: float) -> Floats:
    """Cells as shares of a layer: `first` at both faces, and growing to at most `largest`."""
    if first * GROWTH >= largest:
        count = int(np.ceil(1 / min(first, largest) - 1e-9))
        return np.full(count, 1 / count)
    half = [first]
    while sum(half) < 0.5:
        half.append(min(half[-1] * GROWTH, largest))
    return np.array(half + half[::-1]) / (2 * sum(half))


class Grading:
    """The cells that layers need. It is the same on all ranks.

    Args:
        setup: The model.
        thickness: Of each subdomain that is a layer.
        properties: Of each subdomain.
        spacing: A rough size of the bodies' cells.
    """

    def __init__(
        self, setup: Setup, thickness: Floats, properties: Properties, spacing: float
    ) -> None:
        self._setup = setup
        self._thickness = thickness
        self._properties = properties
        meshed = np.array([subdomain.kind == "region" for subdomain in setup.subdomains])
        self._depth = np.full(len(meshed), np.inf)
        if setup.time_scales is not None:
            self._depth = np.sqrt(properties.diffusivity * setup.time_scales.shortest)
        felt = np.minimum(np.where(meshed, spacing, thickness), self._depth)
        self._resistance = felt / properties.conductivity.clip(1e-300)
        self._best_body = self._resistance[meshed].min()

    def _useful(self, shell: Shell, number: int) -> float:
        """The most cells that can matter: few, if the layer is nearly isothermal."""
        layers = self._setup.subdomains_of[shell]
        own = self._thickness[layers[number]] / max(
            self._properties.conductivity[layers[number]], 1e-300
        )
        resistance = self._resistance[layers]
        easier = min(resistance[:number].sum(), resistance[number + 1 :].sum())
        # With n cells, the profile misses a parabola of 1 / (8 n²) of the drop across the layer.
        return float(
            np.ceil(np.sqrt(own / (8 * NEGLIGIBLE * max(easier + self._best_body, 1e-300))))
        )

    def _releases_heat(self, layer: Layer, subdomain: int) -> bool:
        carries = self._setup.terminals and self._setup.subdomains[subdomain].electrical is not None
        return layer._source is not None or bool(carries)

    def _needed(self, shell: Shell, number: int) -> Floats:
        setup = self._setup
        layer = shell.layers[number]
        subdomain = setup.subdomains_of[shell][number]
        conduction = setup.subdomains[subdomain].conduction
        if not conduction or not self._properties.conductivity[subdomain]:
            return np.ones(1)
        size = self._thickness[subdomain]
        useful = self._useful(shell, number)
        count = 1.0
        if self._releases_heat(layer, subdomain) or "x" in conduction[0][0].depends:
            count = min(useful, SOURCE_CELLS)
            if layer._source is not None or count > 1:
                count += count % 2  # the peak is often in the middle
        if setup.time_scales is None:
            return graded(1 / count, 1 / count)
        depth = np.sqrt(self._properties.slowest[subdomain] * setup.time_scales.earliest)
        count = max(count, min(np.ceil(CELLS_PER_DEPTH * size / depth), DELAY_CELLS, useful))
        first = max(self._depth[subdomain] / (FACE_CELLS_PER_DEPTH * size), THINNEST, 1 / useful**2)
        return graded(min(first, 1 / count), 1 / count)

    def _resumed(self, subdomain: int) -> Floats | None:
        scales = self._setup.time_scales
        label = self._setup.subdomains[subdomain].label
        return None if scales is None else scales.resumed_cells.get(label)

    def _shares(self, shell: Shell, number: int) -> Floats:
        """One layer's cells: as given, as in the checkpoint, or as needed."""
        if given := shell.layers[number].cells:
            return np.full(given, 1 / given)
        resumed = self._resumed(self._setup.subdomains_of[shell][number])
        return self._needed(shell, number) if resumed is None else resumed

    def cells(self, shell: Shell) -> list[Floats]:
        """For each layer, the thickness of its cells as shares of its own."""
        refinement = self._setup.layer_refinement
        return [
            np.repeat(self._shares(shell, number), refinement) / refinement
            for number in range(len(shell.layers))
        ]

    def _too_few_in(self, shell: Shell, number: int, time: float) -> str:
        """Words on a layer whose cells were not chosen for this run, and do not resolve a time."""
        subdomain = self._setup.subdomains_of[shell][number]
        shares = self._shares(shell, number)
        if shell.layers[number].cells is not None:
            remedy = "Leave cells= out to have them chosen."
        elif len(shares) < len(self._needed(shell, number)):
            remedy = "They are the checkpoint's: run again without resume=True to have them chosen."
        else:
            return ""
        first = shares[0] / self._setup.layer_refinement
        crossing = (first * self._thickness[subdomain]) ** 2
        crossing /= max(self._properties.diffusivity[subdomain], 1e-300)
        if crossing <= TOO_SLOW * time or first * self._useful(shell, number) <= 2:
            return ""
        return (
            f"{shell._label}.layers[{number}] has too few cells: heat takes {crossing:.2g} s to "
            f"cross one of its {len(shares)}, against {time:.2g} s in this run. {remedy}"
        )

    def too_few(self, time: float, change: Floats) -> list[str]:
        """Words on each layer whose cells do not resolve a transient.

        Args:
            time: How long it ran.
            change: The range of temperatures that each subdomain went through.
        """
        scales = self._setup.time_scales
        if scales is None:
            return []
        messages = [
            self._too_few_in(shell, number, min(time, scales.judged))
            for shell in self._setup.all(Shell)
            for number, subdomain in enumerate(self._setup.subdomains_of[shell])
            if change[subdomain] > QUIET * change.max()
        ]
        return [message for message in messages if message]
