"""What tells one transient from another, as short texts that are the same in every process."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from thinfem.base.errors import ModelError
from thinfem.base.parallel import on_root
from thinfem.base.types import Array
from thinfem.meshes.mesh import Mesh
from thinfem.model.laws.anisotropy import Axis
from thinfem.model.laws.material import Material
from thinfem.model.laws.values import Value
from thinfem.model.statement import Statement

MESH = "the mesh"
"""The name of its entry in an identity."""

_POINTS = 8192
_MOST_NAMED = 6
_CURRENT = 1000.0
"""Amperes at which the laws in a coil's turns are sampled."""

_FORMER_DEFAULTS = {".cells": "1"}
"""Entries that format 1 left out, as they were the default, by the ends of their names."""


@dataclass(frozen=True)
class Identity:
    """What tells a run from any other.

    Attributes:
        texts: By name, a text for each thing that was stated.
        library_laws: The names of the laws that were built from the library of materials.
        library_materials: The names of the materials that have such laws.
    """

    texts: dict[str, str]
    library_laws: set[str]
    library_materials: set[str]


def _hashed(data: bytes | str) -> str:
    return "#" + hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()[:20]


@cache
def library_edition() -> str:
    """A text that changes whenever the library of materials may have."""
    package = Path(__file__).parents[2]
    sources = [package / "materials.py", *sorted(package.glob("model/library/*.py"))]
    return _hashed(b"".join(path.read_bytes() for path in sources))


class _Reader:
    """Reads statements, and samples their functions on the mesh's nodes and up to an end time."""

    def __init__(self, points: Array, end: float) -> None:
        row = np.arange(_POINTS)
        self._x = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[row % len(points)].T
        self._T = 4000 ** (row * np.sqrt(2) % 1)
        self._end = end
        self._known: dict[Value, str] = {}
        self.library_laws: set[str] = set()
        self.library_materials: set[str] = set()

    def _samples(self, law: Value) -> Iterator[bytes]:
        count = 1 if "t" not in law.depends else 1024 if len(law.depends) == 1 else 128
        share = np.arange(count) * np.sqrt(3) % 1
        # A pulse may come at any time, but the shortest ones come first.
        times = self._end * np.where(np.arange(count) % 4 == 1, 1e-6**share, share)
        stride = {1: 1, 128: 8, 1024: _POINTS}[count]
        current = [_CURRENT] if "I" in law.depends else []
        for index, t in enumerate(times.tolist()):
            some = slice(index % stride, None, stride)
            try:
                digits, scale = np.frexp(law.raw(self._T[some], self._x[:, some], t, *current))
            except ModelError:
                yield b"undefined"
            else:
                # The last digits, and the sign of zero, differ from one machine to the next.
                digits = np.nan_to_num(digits, nan=2, posinf=3, neginf=-3).round(6) + 0.0
                yield digits.astype("<f8").tobytes() + scale.astype("<i4").tobytes()

    def _law(self, law: Value) -> str:
        if law not in self._known:
            samples = b"" if law.table is not None else b"".join(self._samples(law))
            self._known[law] = _hashed(law.fingerprint().encode() + samples)
        return self._known[law]

    def _fields(self, name: str, item: Any) -> Iterator[tuple[str, str]]:
        for field in fields(item):
            given = getattr(item, field.name, None)
            usual = given is None or (isinstance(given, Real | str) and given == field.default)
            if field.init and not usual:
                # A statement keeps the checked form of a field under the same name, made private.
                checked = (
                    "_conduction" if field.name == "thermal_conductivity" else f"_{field.name}"
                )
                yield from self.entries(f"{name}.{field.name}", getattr(item, checked, given))

    def entries(self, name: str, item: Any) -> Iterator[tuple[str, str]]:
        """A name and a text for each thing that was stated."""
        if isinstance(item, Axis):
            yield from self.entries(name, item._vector)
        elif isinstance(item, Value) and item.constant is not None:
            yield from self.entries(name, item.constant)
        elif isinstance(item, Value):
            if item._trusted and item.table is None:
                self.library_laws.add(name)
            yield name, self._law(item)
        elif is_dataclass(item):
            before = len(self.library_laws)
            yield from self._fields(name, item)
            if isinstance(item, Material) and len(self.library_laws) > before:
                self.library_materials.add(name)
        elif isinstance(item, Mapping):
            for key, it in item.items():
                yield from self.entries(f"{name}[{key!r}]", it)
        elif isinstance(item, np.ndarray) and item.dtype.kind == "f":
            yield name, _hashed(item.astype("<f8").tobytes())
        elif isinstance(item, Iterable) and not isinstance(item, str):
            items = sorted(item, key=str) if isinstance(item, Set) else item
            items = [it for it in items if it is not None]
            for index, it in enumerate(items):
                yield from self.entries(f"{name}[{index}]" if len(items) > 1 else name, it)
        elif item is not None:
            yield name, f"{float(item):.15g}" if isinstance(item, Real) else str(item)


def identity(
    mesh: Mesh, statements: Iterable[Statement], settings: Mapping[str, Any], end: float
) -> Identity:
    """Texts that differ wherever two runs do. Functions are sampled up to `end`. Collective."""
    points = mesh._ask(lambda data: data.points[:: -(-len(data.points) // _POINTS)])
    found = {MESH: _hashed(mesh._fingerprint + mesh._groups.to_json(aliases=False))}

    def read() -> Identity:
        reader = _Reader(points, end)
        seen = Counter[str]()
        labels = []
        for statement in statements:
            seen[label := statement._label] += 1
            labels.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
            found[labels[-1]] = "#"
            found.update(reader.entries(labels[-1], statement))
        for name, item in settings.items():
            found.update(reader.entries(name, item))
        return Identity(found, reader.library_laws, reader.library_materials)

    shared: Identity = mesh.comm.bcast(on_root(mesh.comm, read, doing="Reading the model"))
    return shared


def reconciled(
    was: Mapping[str, str], edition: str | None, now: Identity
) -> tuple[dict[str, str], list[str]]:
    """A stored identity, with what another version of the package explains set as it is now.

    Args:
        was: The stored texts.
        edition: The library's when they were stored; None in format 1.
        now: The present run's identity.

    Returns:
        The texts to compare, and the names of the materials whose data from the library differ.
    """
    if edition == library_edition():
        return dict(was), []
    texts = dict(was)
    corrected = {}
    for name in {**was, **now.texts}:
        old = was.get(name)
        new = now.texts.get(name)
        if old == new:
            continue
        material = next((it for it in now.library_materials if name.startswith(f"{it}.")), None)
        if name in now.library_laws or (material and None in (old, new)):
            corrected[now.texts.get(f"{material}.name", name)] = True
        elif edition or old or new != _FORMER_DEFAULTS.get(name[name.rfind(".") :]):
            continue
        if new is None:
            del texts[name]
        else:
            texts[name] = new
    return texts, list(corrected)


def differences(was: Mapping[str, str], now: Mapping[str, str]) -> str:
    """Words for how two identities differ; empty if they do not."""
    words = []
    told = tuple[str, ...]()
    for name in {**was, **now}:
        old, new = was.get(name), now.get(name)
        is_new_probe = old is None and name.startswith("probes[")  # it only adds a column
        if old == new or is_new_probe or name.startswith(told):
            continue
        if old is None or new is None:
            told += (f"{name}.",)
            words.append(f"{name} is {'new' if old is None else 'no longer given'}")
        elif "#" in (old[:1], new[:1]):
            words.append(f"{name} differs")
        else:
            words.append(f"{name} was {old} and is now {new}")
    # A statement's own entry is a bare "#".
    before, after = ([name for name in it if it[name] == "#"] for it in (was, now))
    if not words and before != after:
        return "the statements were added in another order"
    more = [f"and {len(words) - _MOST_NAMED} more"] * (len(words) > _MOST_NAMED)
    return "; ".join(words[:_MOST_NAMED] + more)
