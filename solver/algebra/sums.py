"""Sums of sparse matrices in a pattern that stays, so that symbolic work is done once."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from thinfem.base.types import Floats, Indices, Mask, Matrix

MANY_TERMS = 8
"""Beyond this, as with many statements, the small terms are added up first."""

LARGE_TERMS = 4
"""Those that are then left as they are."""

_LARGEST = np.int8(2)
"""Marks the entries of the largest term in a pattern. The others add at most one to it."""


@dataclass(frozen=True)
class _Placing:
    """Where the entries of a pattern lie in the sum: their places, or a mask if those rise."""

    starts: Indices
    columns: Indices
    places: Indices | Mask

    def fits(self, term: Matrix) -> bool:
        return np.array_equal(self.columns, term.indices) and np.array_equal(
            self.starts, term.indptr
        )


def _few(terms: list[Matrix], count: int) -> list[Matrix]:
    """A few matrices with the same sum, the largest first."""
    terms = sorted((term for term in terms if term.nnz), key=lambda term: -term.nnz)
    if len(terms) <= MANY_TERMS:
        return terms
    small = [term.tocoo() for term in terms[LARGE_TERMS:]]
    data, row, column = (
        np.hstack([getattr(term, name) for term in small]) for name in ("data", "row", "col")
    )
    return [*terms[:LARGE_TERMS], sparse.csr_array((data, (row, column)), (count, count))]


class Sum:
    """Adds square matrices of `count` rows. Nothing communicates.

    Attributes:
        starts: Of the rows of its pattern.
        columns: Of that pattern.
    """

    def __init__(self, count: int) -> None:
        self._shape = count, count
        self.starts: Indices = np.zeros(count + 1, np.int32)
        self.columns: Indices = np.zeros(0, np.int32)
        self._placings: list[_Placing] = []
        self._values: list[Floats] = []

    def take(self, terms: list[Matrix]) -> bool:
        """Take the terms of the next sum; gives whether the pattern had to grow for them."""
        terms = _few(terms, self._shape[0])
        self._values = [term.data for term in terms]
        if self._place(terms):
            return False
        self._grow(terms)
        self._place(terms)
        return True

    def entries(self, spare: int) -> Floats:
        """Those of the sum, followed by some `spare` zeros. It lets go of the terms."""
        entries = np.zeros(len(self.columns) + spare)
        own = entries[: len(self.columns)]
        for number, (values, placing) in enumerate(zip(self._values, self._placings, strict=True)):
            if placing.places.dtype != bool:
                np.add.at(own, placing.places, values)
            elif number == 0:
                own[placing.places] = values
            else:
                own[placing.places] += values
        self._values = []
        return entries

    def _place(self, terms: list[Matrix]) -> bool:
        """Find where the terms' entries lie; gives whether all lie within the pattern."""
        placings = []
        for term in terms:
            known = next((it for it in self._placings if it.fits(term)), None)
            placing = known or self._searched(term)
            if placing is None:
                return False
            placings.append(placing)
        self._placings = placings
        return True

    def _searched(self, term: Matrix) -> _Placing | None:
        if not len(self.columns):
            return None
        numbers = np.arange(1, len(self.columns) + 1, dtype=self.starts.dtype)
        rows = np.repeat(np.arange(self._shape[0], dtype=np.int32), np.diff(term.indptr))
        found = sparse.csr_array((numbers, self.columns, self.starts), self._shape)
        places = found[rows, term.indices]
        return _Placing(term.indptr, term.indices, places - 1) if places.all() else None

    def _marked(self, columns: Indices, starts: Indices, mark: np.generic) -> Matrix:
        marks = np.full(len(columns), mark)
        return sparse.csr_array((marks, columns, starts), self._shape)

    def _grow(self, terms: list[Matrix]) -> None:
        largest = terms[0]
        others = sparse.csr_array(self._shape, dtype=bool)
        for term in terms[:0:-1]:
            others += self._marked(term.indices, term.indptr, np.True_)
        others += self._marked(self.columns, self.starts, np.True_)
        is_plain = largest.has_canonical_format
        whole = self._marked(largest.indices, largest.indptr, _LARGEST if is_plain else np.True_)
        whole += others
        whole.sort_indices()
        self.starts = whole.indptr
        self.columns = whole.indices
        self._placings = []
        if is_plain:
            # The marks tell its places without a search, and a mask takes little memory.
            self._placings = [_Placing(largest.indptr, largest.indices, whole.data >= _LARGEST)]
            if whole.nnz == largest.nnz:  # then one copy will do
                self.columns = largest.indices
