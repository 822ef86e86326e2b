"""From the statements of shells and contacts to their geometry."""

from dataclasses import replace

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.parallel import collective_errors, global_max, global_sum
from thinfem.base.types import Mask
from thinfem.coupling.mortar.interfaces import Interface
from thinfem.coupling.mortar.pairing import FacetPairing, pair_facets
from thinfem.coupling.mortar.refusals import place_of_any
from thinfem.meshes.mesh import Mesh
from thinfem.meshes.skin import Places, parted
from thinfem.model.laws.values import Value
from thinfem.model.setup import ON_BOUNDARIES, Setup
from thinfem.model.shells import GAP, Contact, Layer, Shell
from thinfem.parts.bodies import Bodies


def layers_of(statement: Shell | Contact) -> tuple[Layer, ...]:
    """The layers of a shell. A contact has none."""
    return statement.layers if isinstance(statement, Shell) else ()


def cut_zones(setup: Setup) -> tuple[int, ...]:
    """The facet zones along which the mesh is opened."""
    on = [
        setup.groups.zones(it.on, "boundary", it._label)
        for it in setup.interfaces
        if it.on is not None
    ]
    return tuple(sorted({int(zone) for zones in on for zone in zones}))


def conditioned_zones(setup: Setup) -> Mask:
    """Which facet zones have a condition or a terminal."""
    stated = setup.mask(*ON_BOUNDARIES)
    for terminal in setup.terminals:
        stated[setup.subdomains_of[terminal]] = True
    return stated[[subdomain.kind == "boundary" for subdomain in setup.subdomains]]


def _places(setup: Setup, statement: Shell | Contact) -> Places:
    """The place of each cell zone in `among`. Where its groups overlap, each piece has its own."""
    groups = setup.groups
    groups.zones(statement.among, "region", statement._label)  # refuses what is unknown or empty
    named: dict[int, tuple[int, ...]] = {}
    for number, group in enumerate(groups.matching(statement.among, "region")):
        for zone in group.zones:
            named[zone] = (*named.get(zone, ()), number)
    place = {numbers: place for place, numbers in enumerate(sorted(set(named.values())))}
    return tuple(place.get(named.get(zone, ()), -1) for zone in range(groups.count("region")))


def _parts_regions(statement: Shell | Contact) -> bool:
    """Whether an interface does anything between regions that share their facets."""
    if isinstance(statement, Shell):
        return any(layer._thickness != GAP for layer in statement.layers)
    laws = statement._thermal_conductance, statement._electrical_conductance
    return any(law.constant != np.inf for law in laws)


def with_regions_parted(mesh: Mesh, setup: Setup) -> Mesh:
    """The mesh taken apart where a shell lies among regions that share facets. Collective."""
    among = [it for it in setup.interfaces if it.among is not None and _parts_regions(it)]
    spared = cut_zones(setup) + tuple(np.flatnonzero(conditioned_zones(setup)).tolist())
    return parted(mesh, tuple(_places(setup, it) for it in among), spared)


def _placed(setup: Setup, statement: Shell | Contact, bodies: Bodies) -> Interface:
    """Where an interface lies. Collective."""
    label = statement._label
    faces = bodies.faces
    inner = bodies.domain.inner

    def zones_of(chosen: Mask) -> Mask:
        return np.asarray(
            global_max(bodies.comm, np.bincount(faces.zone[chosen], None, len(inner))) > 0
        )

    if statement.among is not None:
        places = _places(setup, statement)
        skin = zones_of((np.array(places)[faces.region] >= 0) & (faces.side == 0))
        zones = tuple(np.flatnonzero(skin).tolist())
        return Interface(label, "among", (zones, zones), places=places)
    a, b = (
        tuple(setup.groups.zones(side, "boundary", label).tolist())
        for side in statement.between or (statement.on, statement.on)
    )
    buried = inner[[*a, *b]].any()
    if statement.between:
        if buried or set(a) & set(b):
            shared = np.isin(faces.zone, a) & np.isin(faces.zone, b)
            wrong = faces[shared | (np.isin(faces.zone, a + b) & (faces.side > 0))]
            raise ModelError(
                f"{label}: near {place_of_any(bodies.comm, wrong)} its faces are inner facets, or "
                "share facets, so the mesh conforms there. Use on= instead of between=."
            )
        return Interface(label, "between", (a, b))
    bare = np.isin(faces.zone, a) & (faces.side == 0)
    if (buried or isinstance(statement, Contact)) and global_max(bodies.comm, bare.any()):
        way = (
            "Use one shell for the inner facets and one for the coating."
            if isinstance(statement, Shell)
            else "A contact needs two bodies: use between=, or inner facets."
        )
        place = place_of_any(bodies.comm, faces[bare])
        raise ModelError(f"{label}: on= names facets on the outer boundary, near {place}. {way}")
    first = getattr(statement, "first", None)
    first = None if first is None else tuple(setup.groups.zones(first, "region", label).tolist())
    return Interface(label, "cut" if buried else "coating", (a, b), first=first)


def _stated_thickness(bodies: Bodies, interface: Interface, law: Value) -> tuple[float, float]:
    """The mean and the greatest value of a thickness on an interface's faces. Collective."""
    faces = bodies.faces
    chosen = np.isin(faces.zone, interface.sides[0] + interface.sides[1])
    if interface.kind == "among":
        chosen &= np.array(interface.places)[faces.region] >= 0
    with collective_errors(bodies.comm):
        values = law.raw(x=faces.vertices[chosen].mean(axis=1).T)
    # It need not make sense on those parts of the faces that the shell turns out not to cover.
    values = values[np.isfinite(values) & (values > 0)]
    total, count = global_sum(bodies.comm, np.array([values.sum(), len(values)]))
    if not count:
        raise ModelError(
            f"{interface.label}: a layer's thickness is nowhere above zero on its faces, as near "
            f"{place_of_any(bodies.comm, faces[chosen])}. Give it in metres, of x in metres."
        )
    return float(f"{total / count:.12g}"), global_max(bodies.comm, values.max(initial=0))


def _interface(setup: Setup, statement: Shell | Contact, bodies: Bodies) -> Interface:
    interface = _placed(setup, statement, bodies)
    layers = layers_of(statement)
    mean = thickest = 0.0
    for stated in (layer._thickness for layer in layers):
        if isinstance(stated, Value):
            usual, most = _stated_thickness(bodies, interface, stated)
            mean += usual
            thickest += most
        elif isinstance(stated, float):
            mean += stated
            thickest += stated
    return replace(
        interface,
        solid=bool(layers),
        thickness=mean,
        thickest=thickest,
        fills=any(layer._thickness == GAP for layer in layers),
        varies=any(layer._varies for layer in layers),
        reach=statement.reach,
    )


def pairing_of(setup: Setup, bodies: Bodies) -> FacetPairing:
    """Which facets each shell and contact joins. It is kept for later solves. Collective.

    Raises:
        ModelError: One names facets of the wrong kind, or faces that do not meet.
    """
    interfaces = [_interface(setup, statement, bodies) for statement in setup.interfaces]

    def pair() -> FacetPairing:
        faces = bodies.faces
        if any(interface.kind in ("between", "among") for interface in interfaces):
            faces = bodies.faces_with_bodies()
        return pair_facets(bodies.comm, bodies.facets, faces, interfaces, len(bodies.domain.inner))

    return bodies.kept("pairing", tuple(interfaces), pair)
