"""Piecewise linear laws."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any, Literal, Self

import numpy as np

from thinfem.base.arrays import disorder
from thinfem.base.errors import ModelError
from thinfem.base.types import Array, Floats
from thinfem.base.units import brief, is_quantity, magnitude, positive, si
from thinfem.model.limits import MAX_TABLE_ROWS

PHASE_ROUND_OFF = 1e-14
"""A time within this share of itself after a periodic table's row is at that row."""


def _unit_of(column: Any, label: str) -> Any:
    """One of the column's unit, if it has any, by which its dimension is checked later."""
    items = column if isinstance(column, list | tuple) else [column]
    quantities = [item for item in items if is_quantity(item)]
    if not quantities:
        return None
    if len({item.dimensionality for item in quantities}) > 1:
        raise ModelError(f"{label}: the entries differ in dimension. Give them all one unit.")
    return type(quantities[0])(1.0, quantities[0].units)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """A piecewise linear law, constant outside its span.

    Attributes:
        x: Abscissae in SI units, rising. They may be given falling. One that appears twice is a
            jump, and the value at the jump is the one before it.
        y: Values in SI units.
        of: "T" or "t". By default a table is a law of temperature in a material or a coefficient,
            and of time in a load.
        period: In s. What the table does from zero to this time repeats for ever. If its rows lie
            outside those times, it is what it does in the period from its first row.
    """

    x: Any
    y: Any
    of: Literal["T", "t"] | None = None
    period: Any = field(default=None, kw_only=True)
    _units: tuple[Any, Any] = field(init=False)
    _cycle: tuple[Floats, Floats] = field(init=False)
    _mirrored: tuple[Array, Array] = field(init=False)

    def __post_init__(self) -> None:
        if self.of not in (None, "T", "t"):
            raise ModelError(f'Table: of={brief(self.of)} is unknown. Use "T" or "t".')
        for column in (self.x, self.y):
            if isinstance(column, range | list | tuple | np.ndarray) and (
                getattr(column, "shape", None) != () and len(column) > MAX_TABLE_ROWS
            ):
                raise self._too_long()
        units = _unit_of(self.x, "Table.x"), _unit_of(self.y, "Table.y")
        x = np.asarray(si(self.x, None, "Table.x"))
        y = np.asarray(si(self.y, None, "Table.y"))
        if x.ndim != 1 or x.shape != y.shape:
            raise ModelError(
                f"Table: x has shape {x.shape} and y has shape {y.shape}. "
                "Give two flat lists of the same length."
            )
        if x.size > MAX_TABLE_ROWS:
            raise self._too_long()
        if x.size < 2:
            raise ModelError("Table: it needs at least two rows. For a constant, give a number.")
        if fault := disorder(x):
            raise ModelError(f"Table.x, index {fault[0]}: {fault[1]}.")
        if x[0] > x[-1]:
            x = x[::-1].copy()
            y = y[::-1].copy()
        # np.interp takes the later value at a jump, so it runs on the mirror image.
        mirrored = -x[::-1], y[::-1].copy()
        x.flags.writeable = y.flags.writeable = False
        vars(self).update(x=x, y=y, _units=units, _mirrored=mirrored, _cycle=(x, y))
        if self.period is not None:
            self._repeat(positive(self.period, "s", "Table.period"))

    def _repeat(self, period: float) -> None:
        """Keep the rows of one whole period, with its two ends."""
        x, y = self.x, self.y
        if self.of == "T":
            raise ModelError('Table: only a law of time can repeat. Leave out period= or of="T".')
        slack = 1e-9 * period
        if x[-1] - x[0] > period + slack:
            raise ModelError(
                f"Table.period: {period:g} s is shorter than the rows, which span "
                f"{x[-1] - x[0]:g} s. Give the rows of one period."
            )
        start = 0.0 if x[0] >= 0 and x[-1] <= period + slack else x[0]
        x = np.where(x > start + period - slack, start + period, x)
        before = int(x[0] > start)
        after = int(x[-1] < start + period)
        x = np.r_[[start] * before, x, [start + period] * after]
        y = np.pad(y, (before, after), mode="edge")
        vars(self).update(of="t", period=period, _cycle=(x, y), _mirrored=(-x[::-1], y[::-1]))

    def _repeated(self, rows: Floats, cycles: Floats) -> Floats:
        """Times of the first period, moved on by whole numbers of periods, in order."""
        times = (self.period * cycles[:, None] + rows).reshape(len(cycles), -1)
        # One period must end exactly where the next begins.
        start = self._cycle[0][0]
        times[:, rows == start + self.period] = (self.period * (cycles + 1) + start)[:, None]
        return np.maximum.accumulate(times.ravel())

    def _corners(self, start: float, end: float) -> Floats:
        """The abscissae of the rows between two others, with all their repeats."""
        x = self._cycle[0]
        if self.period is not None:
            first, last = (np.array([start, end]) - x[0]) // self.period
            if first == last:  # a long record is not repeated whole for one step
                shift = first * self.period
                x = x[slice(*x.searchsorted([start - shift, end - shift]))]
            x = self._repeated(x, np.arange(first, last + 1))
        return x[x.searchsorted(start, "right") : x.searchsorted(end)]

    def _phase(self, t: Floats) -> Floats:
        """The times in the first period that stand for these."""
        x = self._cycle[0]
        slack = PHASE_ROUND_OFF * np.abs(t)
        cycles = np.ceil((t - slack - x[0]) / self.period) - 1
        # At time zero there is no value before.
        phase = t - self.period * np.where((t == 0) & (x[0] == 0), 0, cycles)
        row = x[(x.searchsorted(phase, "right") - 1).clip(0)]
        return np.where(phase - row <= 2 * slack, row, phase)

    @classmethod
    def from_csv(
        cls,
        path: str | PathLike[str],
        x: str | int | None = None,
        y: str | int | None = None,
        *,
        of: Literal["T", "t"] | None = None,
        period: Any = None,
        x_unit: str | None = None,
        y_unit: str | None = None,
        delimiter: str | None = None,
        decimal: Literal[".", ","] | None = None,
        encoding: str | None = None,
        header_line: int | None = None,
        skip_missing: bool = False,
    ) -> Self:
        """Read two columns of a text file. Its format is detected, and its units are converted.

        Args:
            path: The file. Every rank reads it for itself.
            x: A column's name, or its index from 0. A file of two columns needs neither x nor y.
            y: Likewise.
            of: As for `Table`.
            period: Likewise.
            x_unit: The column's unit, in place of any in the header.
            y_unit: Likewise.
            delimiter: One character. " " is any run of blanks.
            decimal: The decimal mark, for files in which 1.234 could be either.
            encoding: A Python codec's name.
            header_line: The line of the headings, from 1.
            skip_missing: Whether to leave out rows in which x or y is empty, "-" or "NaN".
        """
        # Imported here, as most runs read no file and start sooner without it.
        from thinfem.model.csv.columns import Request, read_columns

        request = Request(
            (x, y), (x_unit, y_unit), delimiter, decimal, encoding, header_line, skip_missing
        )
        return cls(*read_columns(path, request), of, period=period)

    @staticmethod
    def _too_long() -> ModelError:
        return ModelError(f"Table: it has more than {MAX_TABLE_ROWS:,} rows. Thin them out.")

    def __call__(self, at: Any) -> Any:
        """The values at a number or an array."""
        at = np.asarray(magnitude(at, None, "Table"), dtype=np.float64)
        if self.period is not None:
            at = self._phase(at)
        return np.interp(-at, *self._mirrored)

    def __repr__(self) -> str:
        span = f"{self.of or 'x'} from {self.x[0]:g} to {self.x[-1]:g}"
        period = "" if self.period is None else f", period {self.period:g}"
        return f"Table({self.x.size} rows, {span}{period})"
