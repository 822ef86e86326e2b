"""What a result is made of: plain data, with no tie to the solver that filled it."""

from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

from thinfem.base.types import Array
from thinfem.fem.cells import Cells
from thinfem.meshes.groups import Groups


@dataclass(frozen=True)
class Catalogue:
    """The names and sizes in a model. The same on every rank; all but `groups` is plain JSON.

    The keys of the dictionaries are those of the stored format, in which a subdomain is a "medium",
    a layer node a "slot" and a surface field a "level".

    Attributes:
        dimension: Of the mesh.
        axisymmetric: Whether x is a radius.
        extent: "" if flows are totals, "/m" in plane 2D, "/m²" in a 1D model without an area.
        groups: The mesh's groups. Cell zone z is subdomain z; facet zone z is `first_face` + z.
        first_face: The subdomain of facet zone 0.
        subdomains: For each subdomain: kind, label, material, conducts, melting_point.
        inner: The facet zones inside the bodies through which no flow is measured.
        shells: For each shell or contact: name, media, thickness, covered, coating, and its layer
            nodes through the thickness (depths as shares, slot_media, levels). Layer nodes start at
            the side that carries the shell's mesh; `reversed` says whether that is the second.
        wires: For each wire: name, medium, radius, and the number in its keys, which is its
            place in this list unless given. Any `feet` pair a node's number along it with a
            subdomain that has its temperature.
        terminals: For each terminal: name or None, label, groups, media, and whether it is
            `joined` into one unknown.
        statements: A label and a description of each statement.
        thermal: Whether temperatures were solved for.
        transient: Whether they were followed in time.
        reference: The temperature that rises are counted from.
        unknowns: Their number in the heat equation and in the current equation.
        coils: For each coil: name, the media of its turns by their names, inductance or None, the
            `multiple` that turns the model's flows into the whole coil's, and the `extent` that
            its resistance is per.
    """

    dimension: int
    axisymmetric: bool
    extent: str
    groups: Groups
    first_face: int
    subdomains: list[dict[str, Any]]
    inner: list[int]
    shells: list[dict[str, Any]]
    wires: list[dict[str, Any]]
    terminals: list[dict[str, Any]]
    statements: list[list[str]]
    thermal: bool
    transient: bool
    reference: float
    unknowns: list[int]
    coils: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Piece:
    """One rank's cells of one kind, whose nodes index the fields.

    Attributes:
        cells: The mesh and the space.
        owner: For each cell, its zone, shell or wire.
        key: A number for it that does not depend on the partition.
        sag: How far the true surface may lie from it.
    """

    cells: Cells
    owner: Array
    key: Array
    sag: Array


@dataclass(frozen=True)
class Layout:
    """Where this rank's values lie.

    Attributes:
        comm: The ranks that share the result.
        catalogue: The names.
        x: The position of each node.
        subdomain: Its subdomain.
        is_physical: Whether it belongs to a field that users see.
        volume: Its weight in means.
        key: A number that does not depend on the partition. Equal keys have equal temperatures.
        name: Another, which also tells apart the two fluxes of a shell at a crease.
        body: The meshed cells.
        faces: The tagged facets.
        shells: The shells' facets, with the nodes of their first layer node; layer node j is j
            further on.
        wires: The wires' segments in order, each wire whole on one rank. A wire that crosses a
            plane model is one short segment along z, with the same node at both ends.
        normals: At the vertices of the shells' facets, pointing from the first layer node to the
            last.
        depth: If a layer's thickness varies, each shell node's distance from its first layer node.
    """

    comm: MPI.Comm
    catalogue: Catalogue
    x: Array
    subdomain: Array
    is_physical: Array
    volume: Array
    key: Array
    name: Array
    body: Piece
    faces: Piece
    shells: Piece
    wires: Piece
    normals: Array
    depth: Array | None = None


@dataclass(frozen=True)
class Snapshot:
    """The state at one time.

    Attributes:
        time: In seconds; zero for a steady state.
        fields: Values at this rank's nodes: "rise" in K above the reference, "potential" in V,
            and "flow", which is the current at a wire's nodes and, at a shell's first and last
            layer node, the heat flux through that face from the first side towards the second.
        totals: Small arrays that are the same on all ranks: "outflow" by subdomain, "shell_flow"
            into the first and out of the second face of each shell, "energy" (supplied, stored,
            lost, turned over), and with terminals "current", "current_by_medium", "voltage",
            "source_voltage" and "power" (electrical, Joule). With coils, "coils" has a row of
            figures for each, and "quench_times" has those of all their turns.
        layout: Where the values lie, if not on the record's layout: a run that is resumed with
            other nodes keeps its earlier times as they were solved.
    """

    time: float
    fields: dict[str, Array]
    totals: dict[str, Array]
    layout: Layout | None = None


@dataclass
class Record:
    """All that a solve has produced.

    A further field of plain JSON is stored, loaded and resumed if it has a default and
    `metadata={"stored": True}`.

    Attributes:
        layout: Where the values lie.
        snapshots: The kept times, in order.
        columns: The name and unit of each column of `history`.
        history: One row for each step.
        warnings: Those that the solve issued.
        statistics: Counts and timings.
        stopped: Why a transient ended early, or "".
        space: Gives the DOLFINx space of the bodies, for a result that has not been stored.
        uncertainty: What `check=True` found: "errors" by source and column, with one for each of
            "times" and then one for the column's peak; the region "where" the mesh is worst; and
            the "owners" of layers and wires.
    """

    layout: Layout
    snapshots: list[Snapshot]
    columns: list[tuple[str, str]]
    history: Array
    warnings: list[str]
    statistics: dict[str, float] = field(default_factory=dict)
    stopped: str = ""
    space: Any = None
    uncertainty: dict[str, Any] = field(default_factory=dict, metadata={"stored": True})
