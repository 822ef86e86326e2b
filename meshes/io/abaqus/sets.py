"""The sets and surfaces of an Abaqus input file."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from thinfem.base.errors import MeshError
from thinfem.base.types import Indices
from thinfem.meshes.data import Block
from thinfem.meshes.io.abaqus.deck import Deck, Scope, known
from thinfem.meshes.io.abaqus.elements import SIDES
from thinfem.meshes.io.abaqus.syntax import Card, key_of, shown, squeezed
from thinfem.meshes.io.labelled import all_sides, among, integers, reals, side
from thinfem.meshes.notices import warn
from thinfem.meshes.shapes import DIMENSION

_NONE: Indices = np.empty(0, np.int64)
_LARGEST_LABEL = 2**62
_COMBINATIONS = ("UNION", "INTERSECTION", "DIFFERENCE")


@dataclass
class _Named:
    """A set with the rows of its nodes or elements, or a surface with its facets."""

    name: str
    scope: Scope
    is_internal: bool
    rows: Indices = field(default_factory=lambda: _NONE)
    facets: list[Block] = field(default_factory=list)


class Sets:
    """What a deck names. The kinds are "NSET", "ELSET" and "SURFACE"."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._elements = deck.elements
        self._by_key: dict[tuple[str, Scope], dict[str, _Named]] = defaultdict(dict)
        self.listed: dict[str, list[_Named]] = {"ELSET": [], "SURFACE": [], "NSET": []}
        # Sets that come with their nodes or elements may be used before them.
        for place, (scope, card) in enumerate(deck.cards):
            kind = "NSET" if card.keyword in ("NODE", "NSET") else "ELSET"
            if card.keyword in ("NSET", "ELSET") or (
                place in deck.defined and kind in card.options
            ):
                named = self._define(kind, scope, card, kind)
                members = self._labelled(kind, scope, deck.defined.get(place, _NONE), card)
                named.rows = np.concatenate([named.rows, members])
        for scope, card in deck.cards:
            if card.keyword in ("NSET", "ELSET"):
                named = self._define(card.keyword, scope, card, card.keyword)
                named.rows = np.union1d(named.rows, self._members(scope, card))
        for scope, card in deck.cards:
            if card.keyword == "SURFACE":
                facets = self._surface(scope, card)
                named = self._define("SURFACE", scope, card, "NAME")
                named.facets = named.facets + among(facets, named.facets, invert=True)

    def _define(self, kind: str, scope: Scope, card: Card, parameter: str) -> _Named:
        name = card.required(parameter)
        held = self._by_key[kind, scope]
        if key_of(name) not in held:
            held[key_of(name)] = _Named(shown(name), scope, is_internal=True)
            self.listed[kind].append(held[key_of(name)])
        # Abaqus/CAE marks the surfaces that it picks as internal too, and conditions need those.
        held[key_of(name)].is_internal &= "INTERNAL" in card.options and kind != "SURFACE"
        return held[key_of(name)]

    def _unqualified(self, scope: Scope, word: str) -> tuple[Scope, str]:
        """The scope and name or label that "name", "instance.name" or "assembly.…" stands for."""
        while match := re.fullmatch(r'\s*("[^"]*"|[^."]*)\.(.+)', word):
            instance = known(match[1], self._deck.instances)
            if instance and instance in self._deck.instances:
                return self._deck.instances[instance], match[2].strip()
            if not self._deck.assembly or key_of(match[1]) != self._deck.assembly:
                break
            word = match[2]
        return scope, word

    def lookup(self, kind: str, scope: Scope, word: str, card: Card) -> _Named:
        """The set or surface that a word on a card stands for."""
        bare = word.strip('"')
        for within, name in (
            (scope, word),
            self._unqualified(scope, word),
            self._unqualified(scope, bare),
        ):
            held = self._by_key[kind, within]
            if (key := known(name, held)) in held:
                return held[key]
        noun = "surface" if kind == "SURFACE" else "set"
        raise MeshError(f'{card} uses the {noun} "{shown(word)}", which the file does not define.')

    def _labelled(self, kind: str, scope: Scope, labels: Indices, card: Card) -> Indices:
        """The rows of some labels of a scope."""
        found = scope.labels[kind].find(labels)
        if kind == "ELSET" and len(missing := labels[(found < 0) & (labels != 0)]):
            warn(
                f"{card} lists {len(missing)} elements that the file does not define, such as "
                f"{missing[0]}. The file may be truncated."
            )
        return scope.rows[kind][found[found >= 0]]

    def _rows(self, kind: str, scope: Scope, words: list[str], card: Card) -> Indices:
        """The rows of labels and of named sets."""
        labels = defaultdict(list)
        rows = [_NONE]
        for word in dict.fromkeys(filter(None, words)):
            within, rest = (scope, word) if word.isdecimal() else self._unqualified(scope, word)
            if rest.isdecimal():
                labels[within].append(rest)
            else:
                rows.append(self.lookup(kind, scope, word, card).rows)
        for within, listed in labels.items():
            rows.append(self._labelled(kind, within, integers(listed, str(card)), card))
        return np.concatenate(rows)

    def _members(self, scope: Scope, card: Card) -> Indices:
        kind = card.keyword
        if "INSTANCE" in card.options:
            instance = known(card.required("INSTANCE"), self._deck.instances)
            if instance not in self._deck.instances:
                raise MeshError(f"{card} names no instance of the file.")
            scope = self._deck.instances[instance]
        if kind == "NSET" and "ELSET" in card.options:
            names = [card.options["ELSET"], *(word for row in card.rows() for word in row)]
            return self._elements.nodes(self._rows("ELSET", scope, names, card))
        if "GENERATE" not in card.options:
            if re.fullmatch(r"[0-9\s,]*", card.body):
                labels = integers(card.body.replace(",", " ").split(), str(card))
                return self._labelled(kind, scope, labels, card)
            return self._rows(kind, scope, [word for row in card.rows() for word in row], card)
        chosen = np.zeros(len(scope.rows[kind]), bool)
        for row in card.rows():
            first, last, step = integers(
                [it or "0" for it in [*row, "", ""][:3]], str(card)
            ).tolist()
            if not 0 <= first <= last < _LARGEST_LABEL or step < 0:
                raise MeshError(
                    f"{card} takes a first label, a last one that is no less, and a step."
                )
            chosen[scope.labels[kind].between(first, last, step or 1)] = True
        return scope.rows[kind][chosen]

    def _faces(self, rows: Indices, face: str, card: Card) -> list[Block]:
        """The facets that a face's identifier picks of some elements."""
        top = self._elements.dimension
        blocks = self._elements.blocks(rows)
        cells = [block for block in blocks if DIMENSION[block.shape] == top]
        # Shell elements on a solid are facets themselves, whichever of their sides is named.
        facets = [block for block in blocks if DIMENSION[block.shape] < top]
        if facets and face.startswith("E"):
            warn(f"The edges {face} of {card} are no faces of the cells, and are left out.")
            facets = []
        if face in ("", "EDGE"):
            return facets + among(all_sides(cells), self._elements.outer)
        if face == "INTERIOR":
            return among(all_sides(cells), self._elements.outer, invert=True)
        numbered = re.fullmatch(r"(?:S|E|END)([1-6])", face)
        for block in cells:
            if numbered and int(numbered[1]) <= len(SIDES[block.shape]):
                facets += side(block, SIDES[block.shape][int(numbered[1]) - 1])
            elif face in ("SPOS", "SNEG", "SP", "SN") and top < 3:
                warn(
                    f"The face {face} of {card} covers the plane of a {top}D mesh, so it is no "
                    "boundary, and is left out."
                )
            else:
                raise MeshError(f"{card} names the face {face}, which a {block.shape} lacks.")
        return facets

    def _combined(self, scope: Scope, card: Card) -> list[Block]:
        words = dict.fromkeys(word for row in card.rows() for word in row if word)
        facets, *others = [self.lookup("SURFACE", scope, it, card).facets for it in words] or [[]]
        how = card.choice("COMBINE", _COMBINATIONS)
        if how not in _COMBINATIONS:
            raise MeshError(f"{card} must combine by UNION, INTERSECTION or DIFFERENCE.")
        for other in others:
            if how == "UNION":
                facets = facets + among(other, facets, invert=True)
            else:
                facets = among(facets, other, invert=how == "DIFFERENCE")
        return facets

    def _cropped(self, scope: Scope, card: Card) -> list[Block]:
        """The facets of a surface that have a node in a box."""
        rows = card.rows()
        if len(rows) != 2 or scope.placement:
            raise MeshError(f"{card} is read only in the assembly, and with a box along the axes.")
        low, high = reals([*rows[1], *[""] * 6][:6], str(card)).reshape(2, 3)
        points = self._elements.source.points
        inside = ((low <= points) & (points <= high)).all(axis=1)
        facets = self.lookup("SURFACE", scope, rows[0][0], card).facets
        return [replace(it, nodes=it.nodes[inside[it.nodes].any(axis=1)]) for it in facets]

    def _surface(self, scope: Scope, card: Card) -> list[Block]:
        kind = card.choice("TYPE", ["ELEMENT", "NODE"])
        if "COMBINE" in card.options:
            return self._combined(scope, card)
        if "CROP" in card.options:
            return self._cropped(scope, card)
        if kind == "NODE":
            nodes = self._rows("NSET", scope, [row[0] for row in card.rows()], card)
            return self._elements.covered(nodes)
        if kind != "ELEMENT":
            warn(f"{card} is not made of the mesh's faces, and is left out.")
            return []
        by_face = defaultdict(list)
        for word, face, *_ in ([*row, ""] for row in card.rows() or [[""]]):
            by_face[squeezed(face)].append(word)
        facets = []
        for face, words in by_face.items():
            # A blank in the place of a set stands for all elements, or all of the part.
            everything = scope.rows["ELSET"] if scope.name else np.arange(len(self._elements))
            rows = self._rows("ELSET", scope, words, card) if all(words) else everything
            facets += self._faces(rows, face, card)
        return facets

    def blocks(self, kind: str, named: _Named) -> list[Block]:
        """The elements of the group that a set or surface becomes."""
        if kind != "NSET":
            return named.facets or self._elements.blocks(named.rows)
        surfaces, sets = (self._by_key[it, named.scope] for it in ("SURFACE", "ELSET"))
        if known(named.name, surfaces) in surfaces:
            return []
        twin = sets.get(known(named.name, sets))
        return self._elements.face_of(named.rows, _NONE if twin is None else twin.rows)
