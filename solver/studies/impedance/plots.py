"""The data sheet's curves of an impedance, and its structure function."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from thinfem.base.types import Floats
from thinfem.drawing.figures import Painter, colours, graph, legend, literal

type Curves = dict[str, tuple[Floats, Floats]]
"""By name, abscissae and values."""

DECADES = 5
"""At most so many are shown below the highest value, as a far sensor starts from zero."""


def curves_painter(panels: Sequence[tuple[str, Curves]], x: str, y: str, log_x: bool) -> Painter:
    """Panels of curves with a logarithmic vertical axis, each under its title."""

    def paint(figure: Any) -> None:
        columns = 1 if len(panels) <= 2 else 2  # side by side, two would be small on a page
        rows = -(-len(panels) // columns)
        figure.set_size_inches(1.4 + 5.6 * columns, 0.4 + 3.6 * rows)
        for number, (title, curves) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, number)
            graph(axes, x, y)
            axes.set(xscale="log" if log_x else "linear", yscale="log")
            axes.set_title(literal(title), fontsize="medium")
            handles = [
                axes.plot(*curve, color=colour, linewidth=1.6)[0]
                for curve, colour in zip(curves.values(), colours(len(curves)), strict=True)
            ]
            values = np.concatenate([values for _, values in curves.values()])
            highest = values.max()
            axes.set_ylim(max(values.min(), highest * 10.0**-DECADES) / 1.5, 1.5 * highest)
            legend(axes, handles, list(curves))

    return paint
