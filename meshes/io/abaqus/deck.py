"""The nodes and elements of an Abaqus input file, with each part placed as its instances say."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Floats, Indices
from thinfem.meshes.data import Block
from thinfem.meshes.io.abaqus.elements import is_axisymmetric, is_oriented, shape_of
from thinfem.meshes.io.abaqus.syntax import Card, key_of, shown
from thinfem.meshes.io.frames import Frame, from_cylindrical
from thinfem.meshes.io.labelled import (
    Elements,
    Labels,
    integers,
    reals,
    warn_of_skipped,
)
from thinfem.meshes.io.vtk_cells import vtk_block
from thinfem.meshes.shapes import DIMENSION

_SYSTEMS = ("RECTANGULAR", "CYLINDRICAL")
_MOST_COPIED = 10**7  # Nodes and elements that instances may add to those that the file lists.


@dataclass(eq=False)
class Scope:
    """An instance of a part, or the model outside all instances. Labels are local to it.

    Attributes:
        name: The instance's name as typed; "" for the model.
        part: The key of the instance's part.
        placement: The data lines that move and turn the instance.
        labels: For "NSET" and "ELSET", the labels of the scope's nodes and elements.
        rows: For both, the row in the whole mesh of each label; -1 for an element that is no cell.
    """

    name: str = ""
    part: str = ""
    placement: Card | None = None
    labels: dict[str, Labels] = field(default_factory=dict)
    rows: dict[str, Indices] = field(default_factory=dict)


@dataclass
class Deck:
    """The mesh without its groups, and what those are made from.

    Attributes:
        cards: Every card in its scope, in order. Those of a part come once for each instance.
        defined: For each *NODE and *ELEMENT card, by its place in `cards`, the labels it defines.
        instances: The scopes by their keys, with the model under "".
        assembly: The key of the assembly's name.
    """

    elements: Elements
    cards: list[tuple[Scope, Card]]
    defined: dict[int, Indices]
    instances: dict[str, Scope]
    assembly: str


def _numbers(row: list[str], count: int, card: Card) -> Floats:
    """The first fields of a data line; 0 for those that are blank or left out."""
    return reals((row + [""] * count)[:count], str(card))


def _frame(card: Card) -> Frame | None:
    """The system of a *SYSTEM card: its origin, a point on its x axis, and one in its xy plane."""
    rows = card.rows()
    if not rows:
        return None
    origin, on_axis = _numbers(rows[0], 6, card).reshape(2, 3)
    if len(rows) > 1:
        return Frame.spanned(
            origin, on_axis - origin, _numbers(rows[1], 3, card) - origin, "*SYSTEM"
        )
    if len(rows[0]) <= 3:
        return Frame(origin, np.eye(3))
    along = (on_axis - origin) * [1, 1, 0]
    return Frame.spanned(origin, along, np.cross([0, 0, 1.0], along), "*SYSTEM")


def _placed(points: Floats, card: Card | None) -> Floats:
    """The points of an instance: moved by its line of three numbers, then turned by that of 7."""
    from scipy.spatial.transform import Rotation

    for number, row in enumerate(card.rows() if card else []):
        assert card is not None
        if number == 0 and len(row) <= 3:
            points = points + _numbers(row, 3, card)
            continue
        *ends, degrees = _numbers(row, 7, card)
        start, end = np.reshape(ends, (2, 3))
        length = np.linalg.norm(end - start)
        if number > 1 or len(row) > 7 or (degrees and not 0 < length < np.inf):
            raise MeshError(f"{card} takes a translation, then two points of an axis and an angle.")
        if degrees:
            turn = Rotation.from_rotvec((end - start) / length * (degrees % 360), degrees=True)
            points = start + turn.apply(points - start)
    return points


def _nodes(card: Card) -> tuple[Indices, Floats]:
    """The labels and Cartesian coordinates of a *NODE card, in the current system."""
    rows = [line.split(",") for line in card.body.split("\n") if line.strip(", \t")]
    labels = integers([row[0] for row in rows], str(card))
    blanks = ["0"] * 3
    points = reals([it for row in rows for it in (row[1:4] + blanks)[:3]], str(card)).reshape(-1, 3)
    system = card.choice("SYSTEM", _SYSTEMS)
    if system not in _SYSTEMS:
        raise MeshError(f"{card} is not supported. Give Cartesian or cylindrical coordinates.")
    return labels, from_cylindrical(points) if system == "CYLINDRICAL" else points


def _records(card: Card, count: int) -> Indices:
    """Rows of an element's label and its nodes, which may run over several lines; 0 for a blank."""
    filled = re.sub(r",(?=[ \t]*,[ \t,]*\d)", ",0", card.body)
    lines = [line.split() for line in filled.replace(",", " ").split("\n")]
    if is_oriented(card.word("TYPE")):
        lines = [line[:-1] if len(line) == count + 2 else line for line in lines]
    numbers = integers([word for line in lines for word in line], str(card))
    line_ends = np.cumsum([len(line) for line in lines])
    record_ends = np.arange(count + 1, len(numbers) + count + 1, count + 1)
    if len(wrong := record_ends[~np.isin(record_ends, line_ends)]):
        raise MeshError(
            f"element {numbers[wrong[0] - count - 1]} of {card} does not have {count} nodes. "
            "The file is truncated, or the type is wrong."
        )
    return numbers.reshape(-1, count + 1)


def _scoped(cards: Iterable[Card]) -> tuple[list[tuple[Scope, Card]], dict[str, Scope], str]:
    """The cards in their scopes, the scopes by their keys, and the key of the assembly."""
    scopes = {"": Scope()}
    parts: dict[str, list[Card]] = {}
    lines: dict[str, int] = {}
    part: list[Card] | None = None
    scope = scopes[""]
    assembly = ""
    copied = 0
    scoped = []
    for card in cards:
        if card.keyword in ("PART", "INSTANCE") and (part is not None or scope.name):
            raise MeshError(f"{card} comes before the end of the last part or instance.")
        if card.keyword == "PART":
            part = parts[key_of(card.required("NAME"))] = []
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            part = None
            scope = scopes[""]
        elif part is not None:
            part.append(card)
        elif card.keyword == "ASSEMBLY":
            assembly = key_of(card.options.get("NAME", ""))
        elif card.keyword == "INSTANCE":
            key = key_of(card.required("NAME"))
            of = known(card.required("PART"), parts)
            if key in scopes or of not in parts:
                fault = "has the name of another" if key in scopes else "names no part of the file"
                raise MeshError(f"{card} {fault}.")
            copied += lines.get(of, 0)
            lines.setdefault(of, sum(it.body.count("\n") for it in parts[of]))
            if copied > _MOST_COPIED:
                raise MeshError(
                    f"its instances copy more than {_MOST_COPIED:,} lines of their parts, which "
                    "is over the limit. Export it without parts."
                )
            scope = scopes[key] = Scope(shown(card.options["NAME"]), of, card)
            scoped += [(scope, inherited) for inherited in parts[of]]
        else:
            scoped.append((scope, card))
    if part is not None or scope.name:
        raise MeshError("it is truncated: it ends inside a part or an instance.")
    if parts and len(scopes) == 1 and not scoped:
        raise MeshError("it has parts but no *INSTANCE of them: it is truncated, or lacks them.")
    return scoped, scopes, assembly


def known(name: str, keys: Iterable[str]) -> str:
    """The key that a name refers to: its own, or else one that differs only in case and blanks."""
    key = key_of(name)
    if key in keys:
        return key
    return next((it for it in keys if key_of(it) == key_of(key)), key)


def _index(
    scopes: Iterable[Scope], kind: str, pieces: list[tuple[Scope, Indices, Indices]]
) -> None:
    """Give each scope its labels of nodes or elements, from pieces with their rows."""
    empty: Indices = np.empty(0, np.int64)
    held = {scope: ([empty], [empty]) for scope in scopes}
    for scope, labels, rows in pieces:
        held[scope][0].append(labels)
        held[scope][1].append(rows)
    for scope, (all_labels, all_rows) in held.items():
        noun = "node" if kind == "NSET" else "element"
        scope.labels[kind] = Labels(np.concatenate(all_labels), noun)
        scope.rows[kind] = np.concatenate(all_rows)


def _read_nodes(
    cards: list[tuple[Scope, Card]], scopes: dict[str, Scope], defined: dict[int, Indices]
) -> Floats:
    frames: dict[Scope, Frame | None] = {}
    pieces: list[tuple[Scope, Indices, Indices]] = []
    points: list[Floats] = [np.empty((0, 3))]
    count = 0
    for place, (scope, card) in enumerate(cards):
        if card.keyword == "SYSTEM":
            frames[scope] = _frame(card)
        elif card.keyword == "NODE":
            labels, local = _nodes(card)
            frame = frames.get(scope)
            points.append(_placed(frame.place(local) if frame else local, scope.placement))
            pieces.append((scope, labels, count + np.arange(len(labels))))
            defined[place] = labels
            count += len(labels)
    _index(scopes.values(), "NSET", pieces)
    return np.concatenate(points)


def read_deck(all_cards: Iterable[Card]) -> Deck:
    """Read the nodes, and then the elements, so that their order in the file does not matter."""
    cards, scopes, assembly = _scoped(all_cards)
    defined: dict[int, Indices] = {}
    points = _read_nodes(cards, scopes, defined)
    blocks: list[Block] = []
    kinds: list[str] = []
    skipped: Counter[str] = Counter()
    pieces: list[tuple[Scope, Indices, Indices]] = []
    count = 0
    for place, (scope, card) in enumerate(cards):
        if card.keyword != "ELEMENT":
            continue
        card.required("TYPE")
        kind = card.word("TYPE")
        if (found := shape_of(kind)) is None:
            labels = defined[place] = integers([row[0] for row in card.rows()], str(card))
            pieces.append((scope, labels, np.full(len(labels), -1)))
            skipped.update({kind: len(labels)})
            continue
        table = _records(card, found[1])
        labels = defined[place] = table[:, 0]
        local = scope.labels["NSET"].rows(table[:, 1:], str(card))
        nodes = np.append(scope.rows["NSET"], -1)[local]
        nodes = nodes[:, [0, 2, 1]] if found == ("interval", 3) else nodes
        blocks.append(vtk_block(found[0], nodes, len(points)))
        kinds.append(kind)
        pieces.append((scope, labels, count + np.arange(len(labels))))
        count += len(labels)
    _index(scopes.values(), "ELSET", pieces)
    for scope in scopes.values():
        scope.labels["ELSET"].check_distinct()
    elements = Elements(points, blocks)
    cells = zip(kinds, blocks, strict=True)
    rings = {is_axisymmetric(k) for k, b in cells if DIMENSION[b.shape] == elements.dimension}
    if len(rings) > 1:
        raise MeshError("it mixes axisymmetric elements with plane ones. Export one kind.")
    elements.source.axisymmetric = rings.pop() and elements.dimension == 2
    warn_of_skipped(+skipped)
    return Deck(elements, cards, defined, scopes, assembly)
