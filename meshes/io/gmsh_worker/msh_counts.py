"""Refusing counts in a .msh file that its bytes cannot hold. Gmsh allocates before it reads."""

import mmap
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from .job import Refusal

_INT, _SIZE, _DOUBLE = 4, 8, 8  # Bytes in a binary file.


class _Cursor:
    """Walks the numbers of one section, in text or binary."""

    def __init__(self, name: str, section: bytes, binary: bool) -> None:
        self._name = name
        self._binary = binary
        self._items = section if binary else np.fromstring(section, sep=" ")
        self._at = 0

    def skip(self, count: int, size: int) -> None:
        self._at += count * (size if self._binary else 1)

    def whole(self, size: int) -> int:
        """The next number."""
        if self._at >= len(self._items):
            raise IndexError
        start = self._at
        self.skip(1, size)
        if isinstance(self._items, bytes):
            return int.from_bytes(self._items[start : self._at], "little")
        return int(self._items[start])

    def count(self, what: str) -> int:
        """The next number, which counts things that follow."""
        stated = self.whole(_SIZE)
        if not 0 <= stated <= len(self._items):
            raise _too_many(self._name, stated, what)
        return stated


def _too_many(section: str, stated: int, what: str) -> Refusal:
    return Refusal(
        f"it is damaged: its ${section} section states {stated:,} {what}, which it is too short "
        "to hold. Save or copy it again."
    )


def _entities(cursor: _Cursor, _: Callable[[int], int]) -> None:
    for dimension, count in enumerate([cursor.count("entities") for _ in range(4)]):
        for _entity in range(count):
            cursor.skip(1, _INT)
            cursor.skip(6 if dimension else 3, _DOUBLE)
            cursor.skip(cursor.count("groups of an entity"), _INT)
            if dimension:
                cursor.skip(cursor.count("sides of an entity"), _INT)


def _block_count(cursor: _Cursor, what: str) -> int:
    blocks = cursor.count("blocks")
    cursor.count(what)
    cursor.skip(2, _SIZE)
    return blocks


def _nodes(cursor: _Cursor, _: Callable[[int], int]) -> None:
    for _block in range(_block_count(cursor, "nodes")):
        dimension, _entity, parametric = (cursor.whole(_INT) for _ in range(3))
        cursor.skip(cursor.count("nodes") * (4 + dimension * bool(parametric)), _DOUBLE)


def _elements(cursor: _Cursor, nodes_of: Callable[[int], int]) -> None:
    for _block in range(_block_count(cursor, "elements")):
        cursor.skip(2, _INT)
        kind = cursor.whole(_INT)
        cursor.skip(cursor.count("elements") * (1 + nodes_of(kind)), _SIZE)


def check_counts(path: Path, nodes_of: Callable[[int], int]) -> None:
    """Refuse such a count. `nodes_of` gives the nodes of each Gmsh element type."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        header = re.search(rb"\$MeshFormat\s+(\S+)\s+(\d)\s+(\d)\s(.?)", text[:65536])
        if header is None:
            return
        binary = header[2] == b"1"
        # Other layouts are of old versions, 32-bit programs or big-endian machines.
        usual = header[1] == b"4.1" and (not binary or header.group(3, 4) == (b"8", b"\1"))
        for name, walk in ("Entities", _entities), ("Nodes", _nodes), ("Elements", _elements):
            start = text.find(b"\n$%b\n" % name.encode())
            if start < 0:
                continue
            section = text[start + len(name) + 3 : text.find(b"$End%b" % name.encode(), start)]
            if usual:
                # Gmsh words any other fault.
                with suppress(IndexError, ValueError, OverflowError):
                    walk(_Cursor(name, section, binary), nodes_of)
            elif counts := re.match(rb"[ \d]+\n", section):
                stated = max(map(int, counts[0].split()[:2]), default=0)
                if stated > len(section):
                    raise _too_many(name, stated, name.lower())
