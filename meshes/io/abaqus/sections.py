"""What an Abaqus deck says about its cells beyond sets: instances, sections and removals."""

from collections.abc import Iterator
from contextlib import suppress

from thinfem.base.errors import MeshError
from thinfem.meshes.data import Block
from thinfem.meshes.io.abaqus.deck import Deck
from thinfem.meshes.io.abaqus.sets import Sets
from thinfem.meshes.io.abaqus.syntax import SECTIONS, Card, key_of, shown
from thinfem.meshes.io.labelled import reals, warn_of_thicknesses
from thinfem.meshes.notices import warn
from thinfem.meshes.shapes import DIMENSION


def _cells(deck: Deck, blocks: list[Block]) -> list[Block]:
    return [block for block in blocks if DIMENSION[block.shape] == deck.elements.dimension]


def _sections(deck: Deck, sets: Sets) -> Iterator[tuple[Card, list[Block]]]:
    """The sections that have cells, with those."""
    for scope, card in deck.cards:
        if card.keyword in SECTIONS:
            # A faulty section does not spoil the mesh.
            with suppress(MeshError):
                rows = sets.lookup("ELSET", scope, card.required("ELSET"), card).rows
                if cells := _cells(deck, deck.elements.blocks(rows)):
                    yield card, cells


def instance_cells(deck: Deck) -> list[tuple[str, list[Block]]]:
    """The name and the cells of each instance."""
    return [
        (scope.name, _cells(deck, deck.elements.blocks(scope.rows["ELSET"])))
        for scope in deck.instances.values()
        if scope.name
    ]


def material_cells(deck: Deck, sets: Sets) -> list[tuple[str, list[Block]]]:
    """The material and the cells of each section, whose set Abaqus/CAE may not have named."""
    regions = []
    spellings: dict[str, str] = {}
    for card, cells in _sections(deck, sets):
        if material := card.options.get("MATERIAL"):
            regions.append((spellings.setdefault(key_of(material), shown(material)), cells))
    return regions


def warn_of_unread_geometry(deck: Deck, sets: Sets) -> None:
    """Tell of what gives Abaqus another body than the mesh shows."""
    thicknesses = []
    if deck.elements.dimension < 3 and not deck.elements.source.axisymmetric:
        for card, _ in _sections(deck, sets):
            first = [row[0] or "1" for row in card.rows()[:1]] or ["1"]
            with suppress(MeshError):
                thicknesses.append(float(reals(first, str(card))[0]))
    warn_of_thicknesses(thicknesses, deck.elements.dimension)
    for _, card in deck.cards:
        removes = card.keyword == "MODELCHANGE" and "REMOVE" in card.options
        if removes and card.choice("TYPE", ["ELEMENT", "CONTACTPAIR"]) == "ELEMENT":
            removed = ", ".join(shown(word) for row in card.rows()[:1] for word in row)
            warn(
                f"*MODEL CHANGE removes {removed} in a step. Steps are not read, so the mesh "
                "keeps those elements. If they are no part of the device, export it without them."
            )
