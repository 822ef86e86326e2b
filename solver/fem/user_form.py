"""A user's UFL form on some of this rank's cells or facets, checked, derived and compiled."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import compute_form_data, expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch

from thinfem.base.errors import Error, ModelError
from thinfem.base.types import Floats, Indices
from thinfem.base.units import brief
from thinfem.fem import elements
from thinfem.fem.assembly import BilinearForm
from thinfem.fem.cells import Cells
from thinfem.fem.compiling import compiled
from thinfem.fem.dolfinx_bridge import lagrange, local_mesh, local_space
from thinfem.fem.foreign_functions import Sampled
from thinfem.fem.time_signals import time_signals

_MARKED = 1
"""The number under which the facets to integrate over are handed to DOLFINx."""


def weight_element(shape: str, degree: int) -> Any:
    """The element of a measure's weight. Its points lie inside the cell, as a weight may jump."""
    variant = basix.LagrangeVariant.gl_centroid
    return basix.ufl.element("Lagrange", shape, degree, variant, discontinuous=True)


@dataclass(frozen=True)
class Support:
    """Where a form is integrated.

    Attributes:
        cells: With nodes that are numbered from zero, without gaps.
        dimension: Of the model.
        facet: For a form on boundaries, the local number of the facet in each cell.
        weight: The factor on the measure, at the points of `weight_element` in each cell.
        weight_degree: That element's degree.
        rows: Each cell's number among this rank's cells of the distributed mesh.
        index: The number in the whole mesh of each of those.
    """

    cells: Cells
    dimension: int
    facet: Indices | None
    weight: Floats
    weight_degree: int
    rows: Indices
    index: Indices

    def can_copy(self, function: fem.Function) -> bool:
        """Whether a function's values on this rank serve for these cells as they are."""
        space = function.function_space
        topology = space.mesh.topology
        if topology.cell_name() != self.cells.shape or space.element.needs_dof_transformations:
            return False
        if not np.array_equal(topology.original_cell_index, self.index):
            return False
        geometry = space.mesh.geometry
        corners = geometry.x[geometry.dofmaps[0][self.rows]]
        return np.array_equal(corners, self.cells.corners)


@contextmanager
def _failing_as(label: str, what: str) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except ArityMismatch as error:
        raise ModelError(
            f"{label}: the form is not linear in v ({error}). Each of its terms must hold v, or a "
            "derivative of v, exactly once."
        ) from None
    except Exception as error:
        cause = str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
        raise ModelError(f"{label}: {what}: {cause}") from error


class StatedForm:
    """What a user's function returns on some of this rank's cells, checked to be a residual.

    Args:
        function: The user's.
        arguments: The names of the parameters that it takes.
        cells: With nodes that are numbered from zero. There must be some.
        dimension: Of the model.
        on_facets: Whether it acts on boundaries.
        label: For messages.

    Attributes:
        T: The function that the user was given for the temperature.
        potential: Likewise.
        time: The constant that holds the time.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: tuple[str, ...],
        cells: Cells,
        dimension: int,
        on_facets: bool,
        label: str,
    ) -> None:
        self.label = label
        self.mesh = local_mesh(cells, dimension)
        element = lagrange(cells.shape, cells.degree)
        self.space = local_space(self.mesh, element, cells.nodes, int(cells.nodes.max()) + 1)
        self.T = fem.Function(self.space, name="T")
        self.potential = fem.Function(self.space, name="potential")
        self.time = fem.Constant(self.mesh, 0.0)
        v = ufl.TestFunction(self.space)
        dx = ufl.Measure("ds" if on_facets else "dx", self.mesh)
        x = ufl.SpatialCoordinate(self.mesh)
        given = {"T": self.T, "v": v, "dx": dx, "x": x, "t": self.time, "potential": self.potential}
        with _failing_as(label, "the function fails"):
            self.form = self._checked(function(**{name: given[name] for name in arguments}), v, dx)

    @property
    def signature(self) -> str:
        """A text that differs between forms, and is the same in every process."""
        constants = [it.value.tolist() for it in self.form.constants() if it is not self.time]
        return hashlib.sha256(f"{self.form.signature()}{constants}".encode()).hexdigest()

    @property
    def signals(self) -> list[Callable[[float], float]]:
        """Functions of t through which alone it depends on time."""
        return time_signals(self.form, self.time)

    @property
    def functions(self) -> list[fem.Function]:
        """The user's own, in the order in which they were made."""
        return [it for it in self.form.coefficients() if it.function_space.mesh is not self.mesh]

    def _checked(self, form: Any, v: ufl.Argument, dx: ufl.Measure) -> ufl.Form:
        label = self.label
        if not isinstance(form, ufl.Form):
            raise ModelError(
                f"{label}: the function returns {brief(form)}, which is no UFL form. Multiply the "
                "integrand by dx."
            )
        if form.empty():  # as when a sweep makes a coefficient zero
            return fem.Constant(self.mesh, 0.0) * v * dx
        if form.arguments() != (v,):
            raise ModelError(
                f"{label}: the form has rank {len(form.arguments())}, but a residual has rank 1, "
                "in the v that the function is given. Use T in place of a trial function."
            )
        for integral in form.integrals():
            same_kind = integral.integral_type() == dx.integral_type()
            whole = integral.subdomain_id() == dx.subdomain_id()
            if not (same_kind and whole and integral.ufl_domain() == dx.ufl_domain()):
                raise ModelError(
                    f"{label}: the form has a measure of its own. Use the dx that the function is "
                    "given, and another WeakForm for other groups."
                )
        return form


def reference_cell(like: Cells) -> Cells:
    """One cell of some kind, on which a rank that has none of a form's can still look at it."""
    corners = elements.nodes(like.shape, like.order, geometric=True)
    corners = np.pad(corners, ((0, 0), (0, 3 - corners.shape[1])))
    nodes = np.arange(like.nodes.shape[1])
    return Cells.loose(like.shape, like.order, like.degree, corners[None], nodes[None])


class UserForm:
    """The residual of a user's form and its derivatives. Nothing communicates.

    Args:
        stated: The form, on the cells of its support.
        support: Where it acts.
        reference: The temperature that rises are counted from.
        samples: Of the form's functions that cannot be copied.

    Attributes:
        rise: The function that holds the temperature, less the reference.
        potential: That of the potential.
        time: The constant that holds the time.
        by_rise: The derivative with respect to `rise`, unless it is zero.
        by_potential: Likewise.
        linear: Whether `by_rise` depends on none of the three.
    """

    def __init__(
        self,
        stated: StatedForm,
        support: Support,
        reference: float,
        samples: dict[fem.Function, Sampled],
    ) -> None:
        self._samples = samples
        self._support = support
        self._mesh = stated.mesh
        self.rise = fem.Function(stated.space)
        self.potential = stated.potential
        self.time = stated.time
        with _failing_as(stated.label, "the form cannot be compiled"):
            # The sum keeps the digits of a small rise in its gradient.
            kelvin = fem.Constant(self._mesh, reference) + self.rise
            form = ufl.replace(stated.form, {stated.T: kelvin, **self._local_copies(stated)})
            self._form = self._weighted(form)
            compute_form_data(self._form)  # UFL's own checks say more than the compiler's
            self._residual = compiled(self._form)
            by_rise = expand_derivatives(ufl.derivative(self._form, self.rise))
            by_potential = expand_derivatives(ufl.derivative(self._form, self.potential))
            self.by_rise = None if by_rise.empty() else BilinearForm(by_rise)
            self.by_potential = None if by_potential.empty() else BilinearForm(by_potential)
        variables = {self.rise, self.potential, self.time}
        self.linear = not variables & {*by_rise.coefficients(), *by_rise.constants()}

    def _local_copies(self, stated: StatedForm) -> dict[Any, Any]:
        """What stands in for the parts of a form that live on the distributed mesh."""
        form = stated.form
        domain = self._mesh.ufl_domain()
        copies = {}
        for quantity in extract_type(form, ufl.classes.GeometricQuantity):
            if ufl.domain.extract_unique_domain(quantity) != domain:
                copies[quantity] = type(quantity)(domain)
        for constant in form.constants():
            if constant.ufl_domain() != domain:
                copies[constant] = fem.Constant(self._mesh, constant.value)
        for function in stated.functions:
            copies[function] = self._local_function(function)
        return copies

    def _local_function(self, function: fem.Function) -> fem.Function:
        if (sample := self._samples.get(function)) is not None:
            copy = fem.Function(self._by_cell(sample.element))
            copy.x.array[:] = sample.values
            return copy
        space = function.function_space
        count = len(function.x.array) // space.dofmap.index_map_bs
        nodes = space.dofmap.list[self._support.rows]
        copy = fem.Function(local_space(self._mesh, space.ufl_element(), nodes, count))
        copy.x.array[:] = function.x.array
        return copy

    def _by_cell(self, element: Any) -> Any:
        """The space of a discontinuous element, numbered cell after cell."""
        each = element.dim // element.block_size
        places = np.arange(len(self._support.cells) * each).reshape(-1, each)
        return local_space(self._mesh, element, places, places.size)

    def _weighted(self, form: ufl.Form) -> ufl.Form:
        """The form with the model's measure, on the facets of its support alone."""
        support = self._support
        weight = fem.Function(
            self._by_cell(weight_element(support.cells.shape, support.weight_degree))
        )
        weight.x.array[:] = support.weight.ravel()
        where = {}
        if support.facet is not None:
            pairs = np.column_stack([np.arange(len(support.facet)), support.facet])
            entities = [(_MARKED, pairs.astype(np.int32).ravel())]
            where = {"subdomain_id": _MARKED, "subdomain_data": entities}
        return ufl.Form(
            [it.reconstruct(weight * it.integrand(), **where) for it in form.integrals()]
        )

    def residual(self) -> Floats:
        """What each of the support's nodes loses, at the present values."""
        losses = np.zeros(len(self.rise.x.array))
        fem.assemble_vector(losses, self._residual)
        return losses

    def cell_losses(self) -> Floats:
        """What each of the support's cells or facets loses as a whole."""
        (v,) = self._form.arguments()
        constants = self._by_cell(weight_element(self._support.cells.shape, 0))
        form = expand_derivatives(ufl.replace(self._form, {v: ufl.TestFunction(constants)}))
        losses = np.zeros(len(self._support.cells))
        if not form.empty():
            fem.assemble_vector(losses, compiled(form))
        return losses
