"""What wires run through and land on: the bodies, the shells, their laws and their boundaries."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from thinfem.base.arrays import Columns, norm
from thinfem.base.parallel import collective_errors, global_max
from thinfem.base.types import Floats, Indices, Mask
from thinfem.coupling.lines.sampler import Sampler
from thinfem.fem.location import Locator
from thinfem.fem.tracing import OUTSIDE, Rays
from thinfem.model.conditions import Temperature
from thinfem.model.laws.values import Value
from thinfem.model.setup import Setup
from thinfem.model.terminals import Current, Voltage
from thinfem.parts.bodies import Bodies
from thinfem.parts.parts import Field, Parts
from thinfem.parts.shells.part import Shells
from thinfem.parts.wires.shells import ShellProbe

NO_SHELL = -1

_ABUTS = 1e-6
"""A shell within this share of a ray from a body's face lies on that face."""


@dataclass(frozen=True)
class Strata(Columns):
    """The bodies, gaps and layers of shells along rays, in the order of meeting.

    Attributes:
        ray: Which ray it is.
        distance: Along the ray to where it begins.
        x: That place; for a shell, the place on its facets.
        thickness: Along the ray; for a shell's layer, its own.
        subdomain: Its own, or `OUTSIDE`.
        normal: Where it begins, facing back along the ray. Zero for the body that a ray starts in.
        shell: Which shell or contact it is part of, or `NO_SHELL`.
        number: How many layers of that shell come before it.
        layer_node: The one on the layer's nearer face.
        width: Of the shell's facet.
    """

    ray: Indices
    distance: Floats
    x: Floats
    thickness: Floats
    subdomain: Indices
    normal: Floats
    shell: Indices
    number: Indices
    layer_node: Indices
    width: Floats


class Surroundings:
    """The rest of a model, as its wires need it. All methods are collective.

    Args:
        parts: Where wires are added.
        setup: The statements.
        bodies: The meshed part.
        shells: The thin one.
        reference: The temperature at which laws are compared.
        typical_of: Gives a value of each law at that temperature, and zero for None.

    Attributes:
        sampler: Reads the bodies.
        shells: Reads the shells, if the model is 3D and has any.
        electrical: A conductivity of each subdomain. Its last entry is zero, for `OUTSIDE`.
        thermal: The same for heat: the mean over the axes, which is what a link conducts with.
        anisotropic: Which subdomains conduct heat differently along their axes.
    """

    def __init__(
        self,
        parts: Parts,
        setup: Setup,
        bodies: Bodies,
        shells: Shells | None,
        reference: float,
        typical_of: Callable[[list[Value | None]], Floats],
    ) -> None:
        self.parts = parts
        self.comm = parts.comm
        self.setup = setup
        self.bodies = bodies
        self.reference = reference or 1.0
        self.typical_of = typical_of
        self.shells = ShellProbe(shells) if shells is not None and setup.dimension == 3 else None
        subdomains = setup.subdomains

        first: dict[object, int] = {}
        self.material = np.array(
            [first.setdefault((it.material, it.perfect), n) for n, it in enumerate(subdomains)]
            + [-1]
        )
        # A circle may span zones of one material, unless a shell might lie between them.
        zones = np.arange(setup.first_face)
        kind = zones if setup.interfaces else self.material[zones]
        self.sampler = Sampler(bodies.locator, bodies.zone, bodies.node_dof, kind)

        electrical = typical_of([it.electrical for it in subdomains])
        self.electrical = np.r_[np.where([it.perfect for it in subdomains], np.inf, electrical), 0]
        axes = np.array([len(it.conduction) for it in subdomains] + [0])
        self._principal = np.zeros((len(axes), 3))
        for axis in range(axes.max()):
            self._principal[:-1, axis] = typical_of(
                [it.conduction[axis][0] if axis < len(it.conduction) else None for it in subdomains]
            )
        self.thermal = self._principal.sum(axis=1) / axes.clip(1)
        self.anisotropic = axes > 1

    def conductivity(self, field: Field) -> Floats:
        """`thermal` or `electrical`."""
        return self.thermal if field == "heat" else self.electrical

    def _each(self, subdomain: Indices, mask: Mask) -> Iterator[tuple[int, Mask]]:
        for index in np.unique(subdomain[mask[subdomain]]):
            yield index, subdomain == index

    def axes(self, subdomain: Indices, x: Floats) -> tuple[Floats, Floats]:
        """The principal thermal conductivities at points, and their axes, shape (n, 3, 3)."""
        values = np.repeat(self.thermal[subdomain, None], 3, axis=1)
        axes = np.tile(np.eye(3), (len(x), 1, 1))
        with collective_errors(self.comm):
            for index, rows in self._each(subdomain, self.anisotropic):
                for number, (law, axis) in enumerate(self.setup.subdomains[index].conduction):
                    local = law.raw(self.reference, x[rows].T) if "x" in law.depends else 0
                    values[rows, number] = np.where(
                        local > 0, local, self._principal[index, number]
                    )
                    axes[rows, number] = axis(x[rows].T).T
        return values, axes

    def tensors(self, subdomain: Indices, x: Floats) -> Floats:
        """The thermal conductivity at points, shape (n, 3, 3)."""
        values, axes = self.axes(subdomain, x)
        return axes.swapaxes(1, 2) @ (values[..., None] * axes)

    def fixed_boundary(self, field: Field, x: Floats, reach: Floats) -> Indices:
        """The subdomain of the nearest boundary within reach that fixes a field, or -1."""
        bodies = self.bodies
        first = self.setup.first_face
        fixes = self.setup.mask(*((Temperature,) if field == "heat" else (Voltage, Current)))
        farthest = global_max(self.comm, reach.max(initial=-1.0))
        if farthest < 0 or not fixes[first:].any():
            return np.full(len(x), -1)
        rows = np.flatnonzero(fixes[first + bodies.faces.zone])
        zone = bodies.faces.zone[rows]
        sag = bodies.faces.sag[rows]
        facets = bodies.facets[rows]
        locator = Locator(self.comm, facets, bodies.faces.key[rows], farthest + sag)
        found, (zones, distance) = locator.ask(
            x,
            lambda cell, at, to: [zone[cell], norm(facets[cell].place_each(at) - to) - sag[cell]],
        )
        return np.where(found & (distance <= reach), first + zones, -1)

    def sag(self, x: Floats, reach: Floats) -> Floats:
        """How far from its facets a curved, named surface near each point may lie; or zero."""
        faces = self.bodies.faces
        rows = np.flatnonzero(faces.sag > 0)
        if not global_max(self.comm, len(rows)):
            return np.zeros(len(x))
        sag = faces.sag[rows]
        farthest = global_max(self.comm, reach.max(initial=0))
        locator = Locator(self.comm, self.bodies.facets[rows], faces.key[rows], farthest + sag)
        return locator.ask(x, lambda cell, *_: [sag[cell]])[1][0]

    def strata(self, rays: Rays) -> Strata:
        """Everything along each ray. A gap that a shell fills is left out."""
        start, stop = rays
        length = norm(stop - start)

        def place(ray: Indices, distance: Floats) -> Floats:
            return start[ray] + (distance / length[ray])[:, None] * (stop - start)[ray]

        found = self.sampler.trace(rays)
        layers = None if self.shells is None else self.shells.pierce(rays)
        if layers is not None:
            # A shell on inner facets may lie within one zone, which then begins again behind it.
            share = layers.distance / length[layers.ray]
            host = (
                np.searchsorted(2 * found.ray + found.start, 2 * layers.ray + share.clip(0, 1)) - 1
            )
            within = (share > found.start[host] + _ABUTS) & (share < found.stop[host] - _ABUTS)
            within &= (layers.number == 0) & (found.ray[host] == layers.ray)
            again = found[host[within]]
            again.start[:] = share[within]
            again.normal[:] = layers.normal[within]
            found = found.joined([found, again])
            found = found[np.lexsort((found.start, found.ray))]
            found.stop[:-1] = np.where(np.diff(found.ray) == 0, found.start[1:], 1)
        distance = found.start * length[found.ray]
        none = np.zeros(len(found), np.int64)
        strata = Strata(
            ray=found.ray,
            distance=distance,
            x=place(found.ray, distance),
            thickness=(found.stop - found.start) * length[found.ray],
            subdomain=found.label,
            normal=found.normal,
            shell=none + NO_SHELL,
            number=none,
            layer_node=none,
            width=np.zeros(len(found)),
        )
        if layers is None or self.shells is None:
            return strata
        thin = Strata(
            ray=layers.ray,
            distance=layers.entry,
            x=place(layers.ray, layers.distance),
            thickness=layers.thickness,
            subdomain=layers.subdomain,
            normal=layers.normal,
            shell=layers.shell,
            number=layers.number,
            layer_node=layers.layer_node,
            width=layers.width,
        )
        # A shell comes before the body that it lies on, but after the one that the ray starts in.
        order = np.r_[found.start, np.maximum(layers.distance / length[layers.ray] - _ABUTS, 1e-12)]
        strata = Strata.joined([strata, thin])
        strata = strata[np.lexsort((strata.number, strata.shell, order, strata.ray))]
        bridges = (strata.shell != NO_SHELL) & ~self.shells.coating[strata.shell]
        follows = np.diff(strata.ray, prepend=-1) == 0
        filled = np.roll(bridges, 1) | np.roll(bridges & follows, -1)
        return strata[~((strata.subdomain == OUTSIDE) & follows & filled)]
