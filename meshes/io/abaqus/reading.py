"""The groups that the names in an Abaqus input file become."""

from collections import defaultdict
from pathlib import Path

from thinfem.meshes.data import Block, Source
from thinfem.meshes.io.abaqus.deck import read_deck
from thinfem.meshes.io.abaqus.sections import (
    instance_cells,
    material_cells,
    warn_of_unread_geometry,
)
from thinfem.meshes.io.abaqus.sets import Sets
from thinfem.meshes.io.abaqus.syntax import read_cards
from thinfem.meshes.io.labelled import Elements
from thinfem.meshes.shapes import DIMENSION

type _Aliases = list[tuple[str, list[Block]]]


def _add_sets(elements: Elements, sets: Sets) -> _Aliases:
    """Make groups of the sets and surfaces. Gives the names for each instance's share of them."""
    found = [
        (named, block)
        for kind, listed in sets.listed.items()
        for named in listed
        if not named.is_internal
        for block in sets.blocks(kind, named)
        if len(block.nodes)
    ]
    users: dict[tuple[int, str], set[str]] = defaultdict(set)
    for named, block in found:
        users[DIMENSION[block.shape], named.name].add(named.scope.part)

    numbers: dict[str, int] = {}
    aliases = []
    for named, block in found:
        name = named.name
        if named.scope.name:
            qualified = f"{named.scope.name}.{name}"
            if len(users[DIMENSION[block.shape], name]) > 1:
                name = qualified
            else:
                aliases.append((qualified, [block]))
        elements.add(numbers.setdefault(name, len(numbers) + 1), name, [block])
    return aliases


def _add_aliases(elements: Elements, aliases: _Aliases) -> None:
    numbers: dict[str, int] = {}
    for name, blocks in aliases:
        # Negative, so that the listed groups have the numbers that they would without aliases.
        number = numbers.setdefault(name, -len(numbers) - 1)
        elements.add(number, name, blocks)
        elements.source.aliases |= {(DIMENSION[block.shape], number) for block in blocks}


def read_abaqus(path: Path) -> Source:
    """Element sets become groups; so do surfaces, and node sets that cover outer facets.

    A name within a part is local to it, and "instance.name" always selects it. The name alone
    serves too, for all instances together, unless another part or the assembly uses it.
    """
    deck = read_deck(read_cards(path))
    sets = Sets(deck)
    aliases = _add_sets(deck.elements, sets)
    # A name has one meaning: that of a set, or else of an instance, or else of a material.
    taken = {"domain", "ungrouped", *deck.elements.source.names.values()}
    for regions in instance_cells(deck), material_cells(deck, sets):
        aliases += [(name, cells) for name, cells in regions if name not in taken]
        taken |= {name for name, _ in regions}
    _add_aliases(deck.elements, aliases)
    warn_of_unread_geometry(deck, sets)
    return deck.elements.source
