"""Warnings on how the shells fit their faces."""

import numpy as np

from thinfem.base.arrays import dot, sum_by
from thinfem.base.log import Notices
from thinfem.base.parallel import global_sum
from thinfem.base.types import Floats, Mask
from thinfem.coupling.mortar.interfaces import WIDEST_GAP, zone_sets
from thinfem.coupling.mortar.refusals import place_of_any
from thinfem.fem import elements
from thinfem.fem.cells import stretch
from thinfem.parts.shells.blocks import Extensions
from thinfem.parts.shells.interfaces import conditioned_zones
from thinfem.parts.shells.part import Shells

_NOTABLE = 0.1
"""A smaller share of a face or of a shell gets no warning."""

_FAR_OFF = 1.5
"""A gap and a thickness disagree beyond this factor."""

_TOUCHING = 0.1
"""Faces within this share of a shell's thickness are drawn as touching, on purpose."""

_LOOSE_CONTACT = 0.1
"""Of its default reach. A contact that finds a wider gap by itself may have joined too much."""

_STEEP = np.cos(np.radians(40))
"""Faces at a wider angle than 40° are close to the 60° at which they are no longer joined."""

_STEEP_SHARE = 0.02
"""Of a filling's conductance, between such faces. About twice as much again is then left out."""


def _areas(shells: Shells) -> tuple[Floats, Floats]:
    """The area of each of the bodies' faces, and that of its part which is left insulated."""
    interfaces = shells.pairing.interfaces
    facets = shells.bodies.facets
    area = stretch(facets.tangents(elements.centre(facets.shape)))[:, 0]
    stated = conditioned_zones(shells.setup)
    stated |= interfaces.sides[interfaces.are("coating"), 0].any(axis=0)
    return area, area * shells.pairing.exposed * ~stated[shells.bodies.faces.zone]


def _open_slits(shells: Shells) -> list[str]:
    """Words on bodies that face themselves as closely as an `among=` joins others. Collective."""
    interfaces = shells.pairing.interfaces
    comm = shells.parts.comm
    among = np.flatnonzero(interfaces.are("among")).tolist()
    if not among:
        return []
    faces = shells.bodies.faces
    area, bare = _areas(shells)
    messages = []
    for index in among:
        interface = interfaces.each[index]
        widest = interface.reach or WIDEST_GAP * shells.layer_meshes.thickness[index]
        named = interfaces.place(index, faces) >= 0
        in_slit = named & (shells.pairing.slit <= widest) & (bare > 0)
        areas = np.column_stack([bare * in_slit, area * named])
        slits, whole = global_sum(comm, sum_by(faces.region, areas, len(interface.places))).T
        messages += [
            f"{shells.setup.subdomains[region].label} faces itself near "
            f"{place_of_any(comm, faces[in_slit & (faces.region == region)])}, as a spiral does. "
            f"{interface.label} joins different bodies only, so that gap is insulated. To join it, "
            "add a statement with between= for its two faces."
            for region in np.flatnonzero(slits > _NOTABLE * whole).tolist()
        ]
    return messages


def _open_faces(shells: Shells, extensions: Extensions) -> list[str]:
    """Words on named faces that are left insulated. Collective."""
    pairing = shells.pairing
    bodies = shells.bodies
    surface = shells.surface
    interfaces = pairing.interfaces
    area, bare = _areas(shells)
    zones = interfaces.sides.shape[2]
    sums = global_sum(bodies.comm, sum_by(bodies.faces.zone, np.column_stack([bare, area]), zones))
    bare, whole = (zone_sets(interfaces.member) @ sums).T.reshape(2, -1, 2)

    # The strip opposite a junction is not open.
    x = surface.facets[extensions.cell].place_each(extensions.at)
    filled = extensions.storing / shells.parts.weigh(x).clip(1e-300)
    bare -= global_sum(bodies.comm, sum_by(surface.shell[extensions.cell], filled, len(bare)))[
        :, None
    ]
    return [
        f"{interfaces.each[index].label} covers {100 * pairing.covered[index, 0]:.3g} % of its "
        f"first face and {100 * pairing.covered[index, 1]:.3g} % of its second. What no shell "
        "covers is insulated, unless it has a condition."
        for index in np.flatnonzero(
            interfaces.are("between") & (bare > _NOTABLE * whole).any(axis=1)
        )
    ]


def _opening_gaps(shells: Shells) -> list[str]:
    """Words on gaps that open too quickly to be filled, as between round wires. Collective."""
    surface = shells.surface
    pairing = shells.pairing
    each = pairing.interfaces.each
    comm = shells.parts.comm
    fills = np.array([it.fills for it in each])[surface.shell]
    other = pairing.overlap.pairs.other[pairing.shell_cell_pair]
    is_steep = fills & (-dot(surface.faces.normal, pairing.others.normal[other]) < _STEEP)
    conductance = fills * surface.area.sum(axis=1) / np.where(fills, shells.cell_thickness, 1)
    table = np.column_stack([conductance * is_steep, conductance])
    steep, whole = global_sum(comm, sum_by(surface.shell, table, len(each))).T
    return [
        f"{each[index].label} fills only the narrow part of a gap whose faces curve apart, as near "
        f"{place_of_any(comm, surface.faces[is_steep & (surface.shell == index)])}. Too little "
        "heat passes there. Mesh that filling as a body instead."
        for index in np.flatnonzero(steep > _STEEP_SHARE * whole).tolist()
    ]


def _notable(shells: Shells, chosen: Mask, share: float) -> list[tuple[str, float, float, str]]:
    """For shells with more than a share in some cells: label, thickness and gap there, and a place.

    It is collective.
    """
    surface = shells.surface
    comm = shells.parts.comm
    each = shells.pairing.interfaces.each
    area = surface.area.sum(axis=1)
    some = area * chosen
    table = np.column_stack([area, some, some * shells.cell_thickness, some * surface.gap])
    whole, part, thickness, gap = global_sum(comm, sum_by(surface.shell, table, len(each))).T
    return [
        (
            each[index].label,
            thickness[index] / part[index],
            gap[index] / part[index],
            place_of_any(comm, surface.faces[chosen & (surface.shell == index)]),
        )
        for index in np.flatnonzero(part > share * whole)
    ]


def warn_of_fit(shells: Shells, extensions: Extensions, notices: Notices) -> None:
    """Tell of faces that are left open, and of gaps that do not suit their shell. Collective."""
    notices.warn_merged(_open_faces(shells, extensions))
    notices.warn_merged(_open_slits(shells))
    notices.warn_merged(_opening_gaps(shells))

    surface = shells.surface
    pairing = shells.pairing
    thickness = shells.cell_thickness
    other = pairing.overlap.pairs.other[pairing.shell_cell_pair]
    sag = surface.faces.sag + pairing.others.sag[other] + pairing.interfaces.noise
    least = surface.gap - sag
    most = surface.gap + sag
    wide = least > _FAR_OFF * thickness
    narrow = (_FAR_OFF * most < thickness) & (least > _TOUCHING * thickness)
    apart = surface.lies("between", "among") & (thickness > 0)
    notices.warn_merged(
        [
            f"{label} is {size:.3g} m thick, but its faces lie {gap:.3g} m apart, as near {place}. "
            'The layers\' thickness is used. Give a layer the thickness "gap" to follow the faces.'
            for chosen in (wide, narrow)
            for label, size, gap, place in _notable(shells, apart & chosen, _NOTABLE)
        ]
    )

    each = pairing.interfaces.each
    by_default = np.array([it.kind == "among" and it.reach is None for it in each])[surface.shell]
    fills = np.array([it.fills for it in each])[surface.shell]
    reach = pairing.interfaces.reach(surface.shell, pairing.span)
    loose = by_default & (thickness == 0) & (least > _LOOSE_CONTACT * reach)
    notices.warn_merged(
        [
            f"{label} bridges a gap of {gap:.3g} m near {place}. Give reach= to confirm that, or a "
            "smaller one to leave it open."
            for label, _, gap, place in _notable(shells, loose, 0)
        ]
    )
    notices.warn_merged(
        [
            f"{label} fills a gap of {gap:.3g} m near {place}, which is about as far as it reaches "
            "by default. Wider gaps stay open: give reach= to choose."
            for label, _, gap, place in _notable(
                shells, by_default & fills & (least > 0.75 * reach), 0
            )
        ]
    )
