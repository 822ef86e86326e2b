"""Degrees of freedom of all parts, numbered across the ranks.

While parts are being built, a degree of freedom is known by its *address*, which combines the
owning rank with its place there. Parts can then add their own without renumbering the others.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from thinfem.base.parallel import Exchange
from thinfem.base.types import Array, Indices

_SHIFT = 40


def rank_of(address: Array) -> Array:
    """The rank that owns each address."""
    return address >> _SHIFT


def place_of(address: Array) -> Array:
    """The index of each address on the rank that owns it."""
    return address & ((1 << _SHIFT) - 1)


def address_of(rank: Array | int, place: Array) -> Array:
    """Addresses from owners and their indices."""
    return (np.asarray(rank, np.int64) << _SHIFT) + place


class KeyedReduction:
    """Reduces the rows of all ranks that have the same key. Collective."""

    def __init__(self, comm: MPI.Comm, keys: Array) -> None:
        self._shape = keys.shape
        self._plan = Exchange(comm, keys.ravel() % comm.size)
        arrived = self._plan.send(keys.ravel())
        self._order = np.argsort(arrived)
        fresh = np.diff(arrived[self._order], prepend=-1) != 0
        self._starts = np.flatnonzero(fresh)
        self._group = np.empty(len(arrived), int)
        self._group[self._order] = np.cumsum(fresh) - 1

    def __call__(self, values: Array, how: np.ufunc = np.add) -> Array:
        """For each row, the reduction over its key."""
        flat = values.reshape(int(np.prod(self._shape)), *values.shape[len(self._shape) :])
        rows = self._plan.send(flat)
        if len(rows):
            rows = how.reduceat(rows[self._order], self._starts)[self._group]
        return self._plan.reply(rows).reshape(values.shape)


class Numbering:
    """The degrees of freedom that this rank owns.

    Attributes:
        keys: Names for them that do not depend on the partition, as checkpoints need.
    """

    def __init__(self, comm: MPI.Comm, keys: Array) -> None:
        self.comm = comm
        self.keys = keys
        self._blocks: dict[str, slice] = {}

    def __len__(self) -> int:
        return len(self.keys)

    @contextmanager
    def block(self, name: str) -> Iterator[None]:
        """Name the degrees of freedom that are added while this lasts."""
        start = len(self)
        yield
        self._blocks[name] = slice(start, len(self))

    def blocks(self, places: Indices, rest: str) -> dict[str, Indices]:
        """For each name, which entries of `places` are its own. `rest` names all the others."""
        number = np.zeros(len(self), int)
        for index, rows in enumerate(self._blocks.values(), 1):
            number[rows] = index
        names = [rest, *self._blocks]
        return {name: np.flatnonzero(number[places] == i) for i, name in enumerate(names)}

    def add(self, keys: Array) -> Array:
        """Addresses of new degrees of freedom on this rank, in the shape of `keys`."""
        places = len(self) + np.arange(keys.size).reshape(keys.shape)
        self.keys = np.concatenate([self.keys, keys.ravel()])
        return address_of(self.comm.rank, places)

    def share(self, keys: Array, owner: Array) -> Array:
        """Like `add`, but equal keys get one address, on the rank `owner`. Collective."""
        exchange = Exchange(self.comm, np.broadcast_to(owner, keys.shape).ravel())
        distinct, row = np.unique(exchange.send(keys.ravel()), return_inverse=True)
        return exchange.reply(self.add(distinct)[row]).reshape(keys.shape)

    def fetch(self, values: Array, address: Array) -> Array:
        """Entries of an array over the owned degrees of freedom, from any rank. Collective."""
        exchange = Exchange(self.comm, rank_of(address).ravel())
        answers = exchange.reply(values[place_of(exchange.send(address.ravel()))])
        return answers.reshape(address.shape + values.shape[1:])

    def deliver(self, address: Array, *columns: Array) -> list[Array]:
        """Send rows to the owners of their addresses; gives places and columns. Collective."""
        exchange = Exchange(self.comm, rank_of(address))
        return [place_of(exchange.send(address)), *(exchange.send(column) for column in columns)]

    def marked(self, address: Array) -> Array:
        """A mask over the owned degrees of freedom that any rank names. Collective."""
        mask = np.zeros(len(self), bool)
        mask[self.deliver(address.ravel())[0]] = True
        return mask

    def starts(self) -> Array:
        """Each rank's first global index, and the total. Collective."""
        return np.cumsum([0, *self.comm.allgather(len(self))])
