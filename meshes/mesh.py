"""The public mesh class."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from thinfem.base.errors import Error, MeshError, ModelError
from thinfem.base.parallel import on_root
from thinfem.base.types import Array, Floats
from thinfem.base.units import brief, metres_per, positive
from thinfem.drawing.scenes import VIEW, Camera, planes
from thinfem.meshes import picking
from thinfem.meshes.building import build as build_data
from thinfem.meshes.checks import check_cells, flattened
from thinfem.meshes.connected import Touch, touching
from thinfem.meshes.curves import polyline
from thinfem.meshes.data import MeshData
from thinfem.meshes.distribute.domain import Domain, distribute
from thinfem.meshes.distribute.tags import mesh_tags
from thinfem.meshes.groups import Groups
from thinfem.meshes.io.gmsh_model import from_builder
from thinfem.meshes.summary import Summary, summarize

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh as DolfinxMesh
    from dolfinx.mesh import MeshTags
    from matplotlib.figure import Figure


class Mesh:
    """Cells with named regions and boundaries, in metres.

    Make one with `read_mesh`, `Mesh.from_gmsh`, `interval`, `rectangle`, `box` or `join`. Every
    method is collective, and every attribute is the same on all ranks.

    Attributes:
        comm: The ranks that share the mesh.
        dimension: 1, 2 or 3.
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        order: The degree of the geometry; 1 for straight cells.
        bounds: The lowest and highest coordinates, of shape (2, 3).
        num_nodes: The number of nodes.
        num_cells: The number of cells.
        axisymmetric: Whether its file says that the cells are rings. A `Model` then follows that.
    """

    def __init__(self, data: MeshData | None, groups: Groups | None, comm: MPI.Comm) -> None:
        facts: tuple[Any, ...] = ()
        if comm.rank == 0 and data is not None:
            bounds = np.array([[x.min(), x.max()] for x in data.points.T]).T
            sizes = len(data.points), len(data.cells)
            facts = groups, data.dimension, data.cell_type, data.order, bounds, *sizes
            facts += (data.axisymmetric,)
        shared = comm.bcast(facts)
        self.comm = comm
        self._data = data if comm.rank == 0 else None
        self._groups: Groups = shared[0]
        self.dimension: int = shared[1]
        self.cell_type: str = shared[2]
        self.order: int = shared[3]
        self.bounds: Array = shared[4]
        self.num_nodes: int = shared[5]
        self.num_cells: int = shared[6]
        self.axisymmetric: bool = shared[7]
        self._domains: dict[tuple[int, ...], Domain] = {}
        self._touches: dict[tuple[int, ...], list[Touch]] = {}

    @classmethod
    def _from_data(cls, data: MeshData | None, groups: Groups | None, comm: MPI.Comm) -> "Mesh":
        """The mesh whose arrays and groups rank 0 holds."""
        return cls(data, groups, comm)

    @classmethod
    def _made(
        cls, who: str, make: Callable[[], tuple[MeshData, Groups]], comm: MPI.Comm | None
    ) -> "Mesh":
        """The mesh that `make` gives on rank 0. Error messages start with `who`."""

        def labelled() -> tuple[MeshData, Groups]:
            try:
                return make()
            except MeshError as error:
                raise MeshError(f"{who}: {error}") from error

        comm = MPI.COMM_WORLD if comm is None else comm
        data, groups = on_root(comm, labelled, MeshError, who) or (None, None)
        return cls(data, groups, comm)

    @classmethod
    def from_gmsh(
        cls, build: Callable[..., Any], unit: Any = "m", *, comm: MPI.Comm | None = None
    ) -> "Mesh":
        """The mesh of a Gmsh model.

        Args:
            build: Fills the current Gmsh model, on rank 0 only. It takes no argument, or
                `gmsh.model`. It may generate the mesh, and need not start or end Gmsh.
            unit: The unit of length in which the model is drawn.
            comm: The ranks that share the mesh; all by default.
        """

        def make() -> tuple[MeshData, Groups]:
            scale = metres_per(unit)
            return build_data(from_builder(build), scale)

        return cls._made("Mesh.from_gmsh", make, comm)

    @property
    def regions(self) -> tuple[str, ...]:
        """The names of the groups of cells."""
        return self._groups.names("region")

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The names of the groups of facets, outer or inner."""
        return self._groups.names("boundary")

    @property
    def curves(self) -> tuple[str, ...]:
        """The names of the groups of lines in a 3D mesh."""
        return self._groups.names("curve")

    @property
    def dolfinx(self) -> "DolfinxMesh":
        """The distributed DOLFINx mesh, not cut along any shell."""
        return self._domain().mesh

    def summary(self) -> Summary:
        """Groups and their sizes, bounding box, separate bodies and cell quality. Print it."""
        return self._ask(lambda data: summarize(data, self._groups))

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        show: str | None = None,
        cut: Any = "auto",
        view: Any = VIEW,
    ) -> "Figure | None":
        """Draw the groups. Gives a Matplotlib figure on rank 0, and None on the others.

        Args:
            path: A .png, .jpg, .pdf, .svg or .webp file to write.
            show: "regions" or "boundaries". By default both, but in 3D the regions.
            cut: In 3D, planes such as `{"z": 1e-3}`; what is on the viewer's side of them all is
                left out. By default that is a corner, and with None nothing.
            view: In 3D, the viewer's azimuth and elevation in degrees.
        """
        from thinfem.drawing.figures import drawn
        from thinfem.meshes.plotting import paint_mesh

        if show not in (None, "regions", "boundaries"):
            raise ModelError(f'plot: show={show!r} is unknown. Use "regions" or "boundaries".')
        data = self._data
        camera = Camera.at(view, "plot")
        opened = planes(cut, "plot")

        def paint(figure: Any) -> None:
            assert data is not None
            paint_mesh(figure, data, self._groups, show, camera, opened)

        return drawn(self.comm, "plot", path, paint)

    def transformed(self, function: Callable[[Array], Any]) -> "Mesh":
        """A copy with every point moved. `function` maps coordinates (3, n) to new ones."""

        def moved(points: Array) -> Array:
            x = np.asarray(function(points.T.copy()), float)
            if x.shape not in ((3, len(points)), (self.dimension, len(points))):
                raise MeshError(f"the function must return shape {points.T.shape}, not {x.shape}.")
            return np.ascontiguousarray(np.pad(x.T, ((0, 0), (0, 3 - len(x)))))

        def change(data: MeshData) -> tuple[MeshData, Groups]:
            points = flattened(moved(data.points), self.dimension)
            curves = [moved(ends.reshape(-1, 3)).reshape(ends.shape) for ends in data.curves]
            data = replace(data, points=points, curves=curves, is_grid=False)
            check_cells(data, self._groups)
            return data, self._groups

        return self._changed("Mesh.transformed", change)

    def with_boundary(
        self,
        name: str,
        of: Any = None,
        touching: Any = None,
        where: Callable[[Floats], Any] | None = None,
        normal: Any = None,
        *,
        angle: float = 20.0,
    ) -> "Mesh":
        """A copy with one more boundary: the facets that meet all the conditions given.

        Args:
            name: The name of the new boundary.
            of: The regions whose facets are picked; all by default.
            touching: The regions across the facets, which need not share nodes with them. Without
                it, only outer facets are picked.
            where: Takes the facets' midpoints (3, n) in metres, and says which are picked.
            normal: The direction in which the facets face, out of the regions `of`. It may be a
                function of the midpoints, such as `lambda x: x` for radial ones.
            angle: By how many degrees a facet may face away from `normal`.

        Raises:
            MeshError: Nothing is picked, or the name is taken.
        """
        who = f'with_boundary("{name}")'
        pick = picking.FacetPick(
            picking.regions_named(self._groups, of, who),
            picking.regions_named(self._groups, touching, who),
            where,
            normal,
            positive(angle, "degree", f"{who}.angle"),
        )
        return self._changed(
            who, lambda data: picking.with_boundary(data, self._groups, name, pick)
        )

    def with_region(
        self, name: str, where: Callable[[Floats], Any], *, of: Any = None, exclusive: bool = False
    ) -> "Mesh":
        """A copy with one more region.

        Args:
            name: The name of the new region.
            where: Takes the cells' midpoints (3, n) in metres, and says which are picked.
            of: The regions to pick from; all by default.
            exclusive: Whether the cells leave their other regions, as they must to get a material
                of their own. By default they stay in them.

        Raises:
            MeshError: Nothing is picked, or the name is taken.
        """
        who = f'with_region("{name}")'
        among = picking.regions_named(self._groups, of, who)
        return self._changed(
            who, lambda data: picking.with_region(data, self._groups, name, where, among, exclusive)
        )

    def cell_tags(self, groups: Any = None, *, on: Any = None) -> "MeshTags":
        """DOLFINx mesh tags of the cells in some regions, on `mesh.dolfinx`.

        Args:
            groups: Regions, all by default, whose cells are tagged with the numbers that `summary`
                lists. A dict such as `{"die": 1, "lead_*": 2}` chooses the tags.
            on: The DOLFINx mesh to tag instead. A shell on inner facets cuts the mesh, so for such
                a model pass `result.function().function_space.mesh`.
        """
        return mesh_tags(self._domain_of(on), self._groups, groups, "region", "cell_tags")

    def facet_tags(self, groups: Any = None, *, on: Any = None) -> "MeshTags":
        """DOLFINx mesh tags of the facets in some boundaries. The arguments are as for `cell_tags`.

        On a cut mesh, both sides of a cut are outer facets, and both are tagged.
        """
        return mesh_tags(self._domain_of(on), self._groups, groups, "boundary", "facet_tags")

    def __repr__(self) -> str:
        return (
            f"<Mesh: {self.num_cells} {self.cell_type} cells, {self.num_nodes} nodes, "
            f"{len(self.regions)} regions, {len(self.boundaries)} boundaries>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _ask[T](self, question: Callable[[MeshData], T], kind: type[Error] = MeshError) -> T:
        """What `question` finds in rank 0's arrays, on every rank."""
        data = self._data
        answer: T = self.comm.bcast(on_root(self.comm, lambda: data and question(data), kind))
        return answer

    def _changed(self, who: str, change: Callable[[MeshData], tuple[MeshData, Groups]]) -> "Mesh":
        """The mesh that `change` makes of rank 0's arrays."""

        def make() -> tuple[MeshData, Groups]:
            assert self._data is not None
            return change(self._data)

        return self._made(who, make, self.comm)

    @cached_property
    def _fingerprint(self) -> str:
        """A hash of the arrays. Collective when first read."""
        return self._ask(MeshData.fingerprint)

    def _domain(self, cut: Iterable[int] = ()) -> Domain:
        """The distributed mesh, cut open along the inner facets of these zones."""
        zones = tuple(sorted({int(zone) for zone in cut}))
        if zones not in self._domains:
            self._domains[zones] = distribute(self.comm, self._data, self._groups, zones)
        return self._domains[zones]

    def _domain_of(self, distributed: Any) -> Domain:
        """The domain that holds this DOLFINx mesh, or the uncut one for None."""
        if distributed is None:
            return self._domain()
        for domain in self._domains.values():
            if domain.mesh is distributed:
                return domain
        raise ModelError(
            f"on={brief(distributed)} is no DOLFINx mesh made from this mesh. "
            "Pass result.function().function_space.mesh of a model on it."
        )

    def _curve(self, group: Any, who: str) -> Array:
        """The points (n, 3) along a curve group."""
        zones = self._groups.zones(group, "curve", who)
        label = f'{who}: the curve "{group}"'
        return self._ask(
            lambda data: polyline(np.concatenate([data.curves[zone] for zone in zones]), label),
            ModelError,
        )

    def _touching(self, cut: Iterable[int] = ()) -> list[Touch]:
        """Where faces lie on each other but share no nodes. Collective when first asked."""
        zones = tuple(cut)
        if zones not in self._touches:
            self._touches[zones] = self._ask(lambda data: touching(data, self._groups, zones))
        return self._touches[zones]
