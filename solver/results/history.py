"""The table of peaks, flows and energies, with one row for each step."""

import csv
import io
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mpi4py import MPI

from thinfem.base.errors import Error, ModelError, suggestion
from thinfem.base.parallel import on_root
from thinfem.base.types import Array
from thinfem.results.scales import Scale, chosen
from thinfem.results.text_tables import TextTable, figures, titled

if TYPE_CHECKING:
    from pandas import DataFrame


class History(Mapping[str, Array]):
    """Columns by name, such as `history["time"]` or `history["max temperature left"]`.

    Attributes:
        units: The unit of each column.
    """

    def __init__(self, columns: list[tuple[str, str]], rows: Array, comm: MPI.Comm) -> None:
        self.units = dict(columns)
        self._rows = rows
        self._comm = comm
        self._index = {name: index for index, name in enumerate(self.units)}

    def __getitem__(self, name: str) -> Array:
        if name not in self._index:
            raise _NoColumn(f'The history has no column "{name}".{suggestion(name, self.units)}')
        return self._rows[:, self._index[name]].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<history of {len(self._rows):,} rows: {', '.join(self)}>"

    def _repr_html_(self) -> str:
        rows = []
        for name, unit in self.units.items():
            values = self[name]
            shown = values[0], values[-1], values.min(), values.max()
            rows.append([name, unit, *map(figures, shown)])
        headings = ["Column", "Unit", "First", "Last", "Lowest", "Highest"]
        return titled(TextTable(f"History of {len(self['time']):,} rows", headings, rows, 2))

    def _on(self, scale: Scale) -> "History":
        """The same table, with its temperatures on a scale."""
        shown = {name: scale.for_unit(unit) for name, unit in self.units.items()}
        rows = self._rows - [it.zero for it in shown.values()]
        return History([(name, it.symbol) for name, it in shown.items()], rows, self._comm)

    def _headings(self) -> list[str]:
        # Each starts with a word of ours, so no group's name can act as a spreadsheet formula.
        return [f"{name} ({unit})" for name, unit in self.units.items()]

    def _text(self) -> str:
        text = io.StringIO()
        # The writer quotes only the line breaks that are in its own ending, so give it both.
        csv.writer(text, lineterminator="\r\n").writerow(self._headings())
        text.seek(text.tell() - 2)
        text.write("\n")
        text.truncate()
        csv.writer(text, lineterminator="\n").writerows(self._rows.tolist())
        return text.getvalue()

    def to_csv(self, path: str | PathLike[str], *, celsius: bool = False) -> None:
        """Write the table, with units in its headings; with `celsius`, in °C. Collective."""
        shown = self._on(chosen(celsius))
        on_root(
            self._comm,
            lambda: Path(path).write_text(shown._text(), "utf-8", newline=""),
            Error,
            f"Writing {path}",
        )

    def to_pandas(self, *, celsius: bool = False) -> "DataFrame":
        """A data frame indexed by time, with units in its headings; with `celsius`, in °C."""
        try:
            import pandas
        except ImportError as error:
            raise Error("to_pandas needs pandas: pip install pandas.") from error
        shown = self._on(chosen(celsius))
        headings = shown._headings()
        return pandas.DataFrame(shown._rows, columns=headings).set_index(headings[0])


class _NoColumn(ModelError, KeyError):
    __str__ = Exception.__str__
