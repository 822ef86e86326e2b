"""The syntax of an Abaqus input file: keywords, parameters, names and data lines."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from thinfem.base.errors import MeshError
from thinfem.meshes.io.includes import Includes

# The keywords that are read, with their parameters. Any other parameter might change the mesh.
_PARAMETERS = {
    "NODE": ("NSET", "INPUT", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "NSET": ("NSET", "ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "SURFACE": (
        *("NAME", "TYPE", "COMBINE", "CROP", "INTERNAL", "TRIM", "PROPERTY", "REGIONTYPE"),
        *("DEFINITION", "FILLETRADIUS", "MAXRATIO", "NOOFFSET", "NOTHICK", "SCALETHICK"),
    ),
    "SYSTEM": (),
    "PART": ("NAME",),
    "ENDPART": (),
    "INSTANCE": ("NAME", "PART"),
    "ENDINSTANCE": (),
    "ASSEMBLY": ("NAME",),
    "INCLUDE": ("INPUT",),
}
SECTIONS = ("SOLIDSECTION", "SHELLSECTION")
# These keywords make no nodes or elements. Their other parameters are passed over.
_CONSULTED = {
    **dict.fromkeys(SECTIONS, ("ELSET", "MATERIAL")),
    "MODELCHANGE": ("TYPE", "REMOVE"),
}
# Keywords that make or move nodes and elements by rules that are not followed here.
_REFUSED = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("PARAMETERSHAPEVARIATION", "SYMMETRICMODELGENERATION"),
)
# These are whole keywords, though they look like the start of one above.
_IGNORED = ("PARAMETER", "END")
_RUN_TOGETHER = {keyword + name for keyword, names in _PARAMETERS.items() for name in names}
_SHORTEST = 3  # Letters to which a keyword can be cut.
_FIELD = r'(?:"[^"]*"|[^,])*'
# A keyword line that ends in a comma goes on in the next, unless that is plainly data.
_FLAGS = r"gen|int|uns|crop|no\s*(?:off|thi)"
_CONTINUED = rf"(?:,[ \t]*\n(?=[ \t]*(?:[a-z][a-z \t]*=|(?:{_FLAGS})[a-z \t]*(?:,|$))).*?)*"
_KEYWORD_LINE = rf"(.*?{_CONTINUED})$"


@dataclass(frozen=True)
class Card:
    """A keyword in full, its parameters with their values as typed, and its data lines."""

    keyword: str
    options: dict[str, str]
    body: str

    def __str__(self) -> str:
        settings = (f"{key}={value}" if value else key for key, value in self.options.items())
        return ", ".join([f"*{self.keyword}", *settings])

    def word(self, parameter: str) -> str:
        """The value of a parameter that is one of the format's own words."""
        return squeezed(self.options.get(parameter, "")).strip('"')

    def choice(self, parameter: str, words: Sequence[str]) -> str:
        """Likewise, spelled out if it is short for one of these words. The first is the default."""
        value = self.word(parameter)
        return next(iter(_spelled_out(value, words)), value)

    def required(self, parameter: str) -> str:
        """The value of a parameter that must be there."""
        if not self.options.get(parameter, "").strip('"'):
            raise MeshError(f"{self} needs {parameter}=. The file may be truncated.")
        return self.options[parameter]

    def rows(self) -> list[list[str]]:
        """The fields of each data line. Blank ones are kept, except at the end."""
        lines = (line.rstrip(", \t") for line in self.body.split("\n"))
        return [fields(line) for line in lines if line]


def squeezed(text: str) -> str:
    """Text as Abaqus compares it: in capitals, and without blanks."""
    return "".join(text.split()).upper()


def key_of(name: str) -> str:
    """What tells one name from another. Within quotes, letter case and blanks count."""
    pieces = name.strip().split('"')
    return "".join(it if number % 2 else squeezed(it) for number, it in enumerate(pieces))


def shown(name: str) -> str:
    """A name as typed, without its quotes."""
    return name.strip().replace('"', "")


def fields(line: str) -> list[str]:
    """The fields between a line's commas. A comma within quotes is text."""
    found = re.findall(rf"(?:^|,)({_FIELD})", line) if '"' in line else line.split(",")
    return [field.strip() for field in found]


def _spelled_out(word: str, known: Iterable[str]) -> list[str]:
    """The known words that this is, or is short for."""
    known = list(known)
    return [word] if word in known else [it for it in known if it.startswith(word)]


def _card(head: str, body: str) -> Card | None:
    """The card of a keyword line, or None if it has nothing to do with the mesh."""
    word, *settings = fields(head.replace("\n", ""))
    word = squeezed(word)
    if word.partition("=")[0] in _RUN_TOGETHER:
        raise MeshError(f"*{head.strip()} lacks a comma after its keyword.")
    meant = _spelled_out(word, [*_PARAMETERS, *_CONSULTED, *_REFUSED, *_IGNORED])
    if len(word) < _SHORTEST or not meant or meant[0] in _IGNORED:
        return None
    keyword = meant[0]
    if keyword in _REFUSED:
        raise MeshError(
            f"*{fields(head)[0].upper()} makes or moves nodes or elements, and is not supported. "
            "Export the mesh with every node and element listed."
        )
    options = {}
    for setting in filter(None, settings):
        name, _, value = setting.partition("=")
        meant = _spelled_out(squeezed(name), (_PARAMETERS | _CONSULTED)[keyword])
        if len(meant) == 1:
            options[meant[0]] = value.strip()
        elif keyword in _PARAMETERS:
            fault = f"could be {' or '.join(meant)}" if meant else "is not supported"
            raise MeshError(f"the parameter {name.strip()} of *{keyword} {fault}.")
    return Card(keyword, options, body)


def _included_name(head: str) -> str:
    card = _card(head, "")
    if card is None:
        raise MeshError(f"*{head.strip()} is not understood. Write *INCLUDE, INPUT=name.")
    return shown(card.required("INPUT"))


def _without_comments(text: str) -> str:
    return re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)


def read_cards(path: Path) -> Iterator[Card]:
    """The cards that concern the mesh, with the data of other files in their places."""
    statement = rf"(?im)^[ \t]*\*(?=[ \t]*i[ \t]*n[ \t]*c[lude \t]*,){_KEYWORD_LINE}"
    files = Includes(path, statement, _included_name, _without_comments)
    _, *pieces = re.split(rf"(?im)^[ \t]*\*{_KEYWORD_LINE}", files.text())
    for head, body in zip(pieces[::2], pieces[1::2], strict=True):
        if (card := _card(head, body)) is None:
            continue
        if "INPUT" in card.options:
            card = Card(
                card.keyword, card.options, files.text(shown(card.required("INPUT"))) + body
            )
        if card.keyword in _PARAMETERS and re.search(r"<\w+>", f"{card}{card.body}"):
            raise MeshError(
                f"{card} uses a <parameter>, which is not supported. Read the .pes file that "
                "Abaqus writes with their values, renamed to .inp."
            )
        yield card
