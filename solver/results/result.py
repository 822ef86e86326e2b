"""The result of a solve: its queries, its plots and its report."""

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.units import number
from thinfem.drawing.scenes import VIEW
from thinfem.results.queries import Queries
from thinfem.results.report.display import ResultSummary
from thinfem.results.scales import chosen

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from thinfem.drawing.figures import Painter
    from thinfem.results.report.report import Reportable

type File = str | PathLike[str]


class Result(Queries):
    """The fields and flows of a solved model.

    Every query is collective and gives the same value on every rank. It answers for the last time,
    unless it is put to `at(t)`. Flows are per metre of depth in plane 2D, and per square metre in a
    1D model without an area.
    """

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def at(self, t: Any) -> "Result":
        """The same result, answering for one of `times`."""
        t = number(t, "s", "at(t)")
        times = self.times
        index = int(np.abs(times - t).argmin())
        if abs(times[index] - t) > 1e-9 * abs(t):
            raise ModelError(
                f"at({t:g}): no fields were kept at that time; the nearest is "
                f"{times[index]:.10g} s. Ask for it with transient(times=[...])."
            )
        return Result(self._record, index, self._probes)

    def summary(self, *, celsius: bool = False) -> ResultSummary:
        """Tables of the headline figures and the hottest parts, to print; with `celsius`, in °C."""
        return ResultSummary(self, chosen(celsius))

    def plot(
        self,
        path: File | None = None,
        *,
        field: str | None = None,
        limits: Any = None,
        enlarge: float | None = None,
        cut: Any = "auto",
        view: Any = VIEW,
        celsius: bool = False,
    ) -> "Figure | None":
        """Draw a field in bodies, shells and wires. Gives a figure on rank 0, and None on others.

        Args:
            path: A .png, .jpg, .pdf, .svg or .webp file to write.
            field: "temperature", "potential" or, for the turns of coils, "quench time". By default
                the first that was solved for.
            limits: The values at the two ends of the colour scale, in K also with `celsius`.
            enlarge: The factor on the thickness of shells and wires. By default, enough to see.
            cut: In 3D, planes such as `{"z": 1e-3}`; what is on the viewer's side of them all is
                left out. By default the wires or the hot spot are laid open; None cuts nothing.
            view: In 3D, the viewer's azimuth and elevation in degrees.
            celsius: Whether to show temperatures in °C.
        """
        from thinfem.results.plots.pictures import Request

        request = Request.checked(self, field, limits, enlarge, cut, view, chosen(celsius))
        return self._drawn("plot", path, request.painter(self))

    def animate(
        self,
        path: File,
        *,
        seconds: float = 5.0,
        field: str | None = None,
        limits: Any = None,
        enlarge: float | None = None,
        cut: Any = "auto",
        view: Any = VIEW,
        celsius: bool = False,
    ) -> None:
        """Write an animation with a frame for each of `times`, all on the same colour scale.

        Of more than 200 times, 200 are drawn. The other arguments are those of `plot`.

        Args:
            path: A .gif, .png or .webp file to write.
            seconds: How long it plays before it starts again.
        """
        from thinfem.results.plots.animation import MOST_FRAMES, animate
        from thinfem.results.plots.pictures import Request

        request = Request.checked(self, field, limits, enlarge, cut, view, chosen(celsius))
        count = len(self.times)
        kept = np.linspace(0, count - 1, min(count, MOST_FRAMES)).round().astype(int)
        animate([Result(self._record, it, self._probes) for it in kept], path, request, seconds)

    def plot_history(
        self, path: File | None = None, *, columns: Any = None, celsius: bool = False
    ) -> "Figure | None":
        """Draw columns of `history`, or the peaks of named parts; by default peaks and currents."""
        from thinfem.results.plots.graphs import history_graph

        return self._drawn("plot_history", path, history_graph(self, columns, chosen(celsius)))

    def plot_line(
        self,
        a: Any,
        b: Any,
        path: File | None = None,
        *,
        field: str | None = None,
        celsius: bool = False,
    ) -> "Figure | None":
        """Draw a field from point `a` to point `b`, with the profile in each shell on the way."""
        from thinfem.results.plots.lines import line_graph

        return self._drawn("plot_line", path, line_graph(self, a, b, field, chosen(celsius)))

    def plot_wire(
        self, name: Any = None, path: File | None = None, *, celsius: bool = False
    ) -> "Figure | None":
        """Draw temperature, potential and current along one wire, a list of them, or all."""
        from thinfem.results.plots.graphs import wire_graph

        return self._drawn("plot_wire", path, wire_graph(self, name, chosen(celsius)))

    def _drawn(self, who: str, path: File | None, paint: "Painter") -> "Figure | None":
        from thinfem.drawing.figures import drawn

        return drawn(self._comm, who, path, paint)

    def report(
        self,
        path: File,
        *,
        title: str = "Results",
        celsius: bool = False,
        impedance: "Reportable | None" = None,
    ) -> None:
        """Write one self-contained HTML page with the model, pictures, tables and warnings.

        Args:
            path: The file to write.
            title: The page's heading.
            celsius: Whether its results show temperatures in °C.
            impedance: What `Model.impedance` gave, to add its curves and networks.
        """
        from thinfem.results.report.report import write_report

        write_report(self, path, title, chosen(celsius), impedance)
