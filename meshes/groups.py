"""Names and numbers of a mesh's groups, and the zones that each one covers."""

import json
import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from thinfem.base.errors import ModelError, suggestion
from thinfem.base.types import Array

PLURAL = {"region": "Regions", "boundary": "Boundaries", "curve": "Curves"}
_MOST_LISTED = 40


class Group(NamedTuple):
    """One group. An unnamed one has its number as its name; an empty one has no zones."""

    name: str
    number: int
    zones: tuple[int, ...]


def _items(group: Any) -> list[Any]:
    return list(group) if isinstance(group, Iterable) and not isinstance(group, str) else [group]


def _plain(name: str) -> str:
    """The same text however its accents are composed."""
    return unicodedata.normalize("NFC", name)


def is_pattern(item: Any) -> bool:
    """Whether a name holds one of the wildcards *, ? and [...]."""
    return isinstance(item, str) and any(sign in item for sign in "*?[")


def matching(item: Any, names: Iterable[str]) -> list[str]:
    """The names that an item stands for: itself if it is one of them, or else those it matches."""
    names = list(names)
    if isinstance(item, str) and item in names:
        return [item]
    if not is_pattern(item):
        return []
    return [name for name in names if fnmatchcase(_plain(name), _plain(item))]


class Groups:
    """The groups of each kind: "region", "boundary" and "curve". Nothing here communicates.

    Under "region alias" and so on, `groups` may hold names for parts of other groups, such as the
    set of one Abaqus instance. They can be asked for, but are not listed.

    Attributes:
        omitted: The solids of a CAD file that were not meshed. For those that are sheets, it has
            the boundaries on which they lay.
    """

    def __init__(
        self, groups: dict[str, list[Group]], omitted: dict[str, list[str]] | None = None
    ) -> None:
        self.omitted = omitted or {}
        self._groups = {kind: groups.get(kind, []) for kind in PLURAL}
        self._named: dict[tuple[str, str], list[Group]] = {}
        self._numbered: dict[tuple[str, str], list[Group]] = {}
        self._members: dict[str, dict[int, list[Group]]] = {kind: {} for kind in PLURAL}
        for kind, listed in self._groups.items():
            for group in listed:
                self._named.setdefault((kind, _plain(group.name)), []).append(group)
                self._numbered[kind, str(group.number)] = [group]
                for zone in group.zones:
                    self._members[kind].setdefault(zone, []).append(group)
        for kind in PLURAL:
            for alias in groups.get(f"{kind} alias", []):
                self._groups.setdefault(f"{kind} alias", []).append(alias)
                self._named.setdefault((kind, _plain(alias.name)), []).append(alias)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Groups) and self._groups == other._groups

    def to_json(self, aliases: bool = True) -> str:
        """Text from which `from_json` makes the same groups, with or without the unlisted ones."""
        return json.dumps(self._groups if aliases else {it: self._groups[it] for it in PLURAL})

    @classmethod
    def from_json(cls, text: str) -> "Groups":
        """The groups that `to_json` wrote."""
        return cls(
            {
                kind: [Group(name, number, tuple(zones)) for name, number, zones in listed]
                for kind, listed in json.loads(text).items()
            }
        )

    def all(self, kind: str) -> list[Group]:
        """Every group of a kind, empty ones included, by rising number."""
        return self._groups[kind]

    def aliases(self, kind: str) -> list[Group]:
        """The groups of a kind that are not listed."""
        return self._groups.get(f"{kind} alias", [])

    def replaced(self, kind: str, listed: list[Group], aliases: list[Group]) -> "Groups":
        """A copy with other groups of one kind."""
        return Groups(self._groups | {kind: listed, f"{kind} alias": aliases}, self.omitted)

    def with_omitted(self, omitted: dict[str, list[str]]) -> "Groups":
        """A copy that knows of these omitted solids."""
        return Groups(self._groups, omitted)

    def names(self, kind: str) -> tuple[str, ...]:
        """The names of the groups that are not empty."""
        return tuple(dict.fromkeys(group.name for group in self._groups[kind] if group.zones))

    def count(self, kind: str) -> int:
        """The number of zones."""
        return len(self._members[kind])

    def members(self, zone: int, kind: str) -> list[Group]:
        """The groups that cover a zone, by rising number."""
        return self._members[kind].get(int(zone), [])

    def describe(self, zone: int, kind: str) -> str:
        """The quoted names of a zone's groups, for messages."""
        names = dict.fromkeys(group.name for group in self.members(zone, kind))
        return " and ".join(f'"{name}"' for name in names) or "no group"

    def _find(self, item: Any, kind: str) -> list[Group]:
        if isinstance(item, str):
            exact = self._named.get((kind, _plain(item))) or self._numbered.get((kind, item))
            return exact or self._by_pattern(item, kind)
        if isinstance(item, Integral) and not isinstance(item, bool):
            return self._numbered.get((kind, str(item)), [])
        return []

    def matching(self, group: Any, kind: str) -> list[Group]:
        """The distinct groups that a name, a number, a pattern or a list stands for."""
        found = (it for item in _items(group) for it in self._find(item, kind))
        return list(dict.fromkeys(found))

    def _by_pattern(self, pattern: str, kind: str) -> list[Group]:
        """The groups that a pattern matches. The name of a group of any kind is no pattern."""
        if not is_pattern(pattern) or self.is_name(pattern):
            return []
        # An alias is "instance.set", so only a pattern of that form means one.
        groups = self._groups[kind] + (self.aliases(kind) if "." in pattern else [])
        names = set(matching(pattern, (group.name for group in groups)))
        return [group for group in groups if group.name in names and group.zones]

    def is_name(self, item: Any) -> bool:
        """Whether a group of any kind has exactly this name."""
        return isinstance(item, str) and any((kind, _plain(item)) in self._named for kind in PLURAL)

    def has(self, group: Any, kind: str) -> bool:
        """Whether the mesh knows this group, or each of a list, even as an empty one."""
        items = _items(group)
        return bool(items) and all(self._find(item, kind) for item in items)

    def zones(self, group: Any, kind: str, who: str) -> Array:
        """The sorted zones of a name, a number, a pattern or a list of those.

        Raises:
            ModelError: A group is unknown or empty. The message starts with `who`.
        """
        items = _items(group)
        if not items:
            raise ModelError(f"{who}: the list of groups is empty.\n{self._listing(kind)}")
        zones: set[int] = set()
        for item in items:
            covered = [zone for found in self._find(item, kind) for zone in found.zones]
            if not covered:
                raise ModelError(f"{who}: {self._fault(item, kind)}\n{self._listing(kind)}")
            zones.update(covered)
        return np.array(sorted(zones), np.int32)

    def _fault(self, item: Any, kind: str) -> str:
        if not isinstance(item, str | Integral) or isinstance(item, bool):
            return f"a {kind} is given by its name or number, not by {item!r}."
        label = f'"{item}"' if isinstance(item, str) else str(item)
        if self._find(item, kind):
            return f"the {kind} {label} is empty: no element of the mesh lies in it."
        if matching(item, self.omitted) and not self.is_name(item):
            return (
                f"{label} was left out of the mesh with omit=. A Shell stands in for it, with "
                "among= the regions that it lay between."
            )
        if is_pattern(item) and not self.is_name(item):
            return f"no {kind} of the mesh matches the pattern {label}."
        missing = f"the mesh has no {kind} {label}."
        for other in PLURAL:
            if self._find(item, other):
                return f"{missing} {label} is a {other}."
        aliases = [alias.name for alias in self.aliases(kind)]
        return missing + suggestion(item, [*self.names(kind), *aliases])

    def _listing(self, kind: str) -> str:
        names = sorted(self.names(kind))
        more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
        return f"{PLURAL[kind]}: {', '.join(names[:_MOST_LISTED]) or 'none'}{more}."
