"""Sums of sparse matrices in a kept pattern, against dense sums."""

import numpy as np
import pytest
from scipy import sparse

from thinfem.algebra.sums import Sum


def with_repeats_in_no_order(matrix):
    """The same matrix, with each row's entries listed backwards and twice, at half their value."""
    entries = matrix.tocoo()
    order = np.lexsort((-np.tile(entries.col, 2), np.tile(entries.row, 2)))
    arrays = np.tile(entries.data / 2, 2)[order], np.tile(entries.col, 2)[order], 2 * matrix.indptr
    return sparse.csr_array(arrays, matrix.shape)


@pytest.mark.parametrize("count", [0, 1, 3, 12])
@pytest.mark.parametrize("form", [sparse.csr_array, with_repeats_in_no_order])
def test_sums_are_right_while_their_terms_come_and_go(count, form):
    size = 15
    random = np.random.default_rng(0)
    total = Sum(size)

    def drawn(density):
        return form(sparse.random_array((size, size), density=density, format="csr", rng=random))

    terms = [drawn(0.4 / (1 + number)) for number in range(count)]
    for some, grows in ((terms, count > 0), (terms[::-1] * 2, False), ([drawn(0.9), *terms], True)):
        assert total.take(some) == grows
        entries = total.entries(spare=2)
        found = sparse.csr_array((entries[:-2], total.columns, total.starts), (size, size))
        assert found.has_canonical_format
        expected = sum((term.toarray() for term in some), np.zeros((size, size)))
        assert found.toarray() == pytest.approx(expected)
        assert not entries[-2:].any()
