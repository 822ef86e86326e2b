"""Reading Medit's .mesh files, as Mmg, TetGen and FreeFEM write them. References are groups."""

import re
from dataclasses import replace
from pathlib import Path

from thinfem.base.errors import MeshError
from thinfem.meshes.data import Source, by_label
from thinfem.meshes.io.labelled import Elements, integers, reals
from thinfem.meshes.io.text import plain_text
from thinfem.meshes.io.vtk_cells import spatial, vtk_block

_ELEMENTS = {
    "edges": ("interval", 2),
    "edgesp2": ("interval", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    **dict.fromkeys(("quadrilaterals", "quadrangles"), ("quadrilateral", 4)),
    "quadrilateralsq2": ("quadrilateral", 9),
    **dict.fromkeys(("tetrahedra", "tetraedra"), ("tetrahedron", 4)),
    "tetrahedrap2": ("tetrahedron", 10),
    "pyramids": ("pyramid", 5),
    **dict.fromkeys(("prisms", "pentahedra"), ("prism", 6)),
    **dict.fromkeys(("hexahedra", "hexaedra"), ("hexahedron", 8)),
}
# Sections that hold neither points nor cells. Any other could, so it is not passed over.
_IGNORED = (
    r"meshversion|corners|ridges|required|normal|tangent|identifier|geometry|subdomain|solat"
    r"|vertexon|verticeson|edgeon|edgeson|triangleon|cracked|equivalen|parallel|boundingbox"
    r"|angleofcorner|hvertices|metric|iterations|time|comments|references|meshsupport|.*globalid"
)


def _sections(path: Path) -> list[tuple[str, list[str]]]:
    """Each keyword as typed, with the words that follow it."""
    text = re.sub(r'#.*|"[^"\n]*"', "", plain_text(path))
    if text.lstrip().startswith("MFEM"):
        raise MeshError("it is an MFEM mesh, not Medit's. Save it from MFEM as VTK.")
    _, *pieces = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", text)
    sections = []
    for keyword, body in zip(pieces[::2], pieces[1::2], strict=True):
        if keyword.lower() == "end":
            break
        sections.append((keyword, body.split()))
    if not any(keyword.lower() in ("meshversionformatted", "dimension") for keyword, _ in sections):
        raise MeshError("it is not a Medit mesh: it has no MeshVersionFormatted.")
    return sections


def _rows(keyword: str, words: list[str], width: int) -> list[str]:
    """The words after a section's count, which must fill that many rows."""
    count = int(integers(words[:1] or [""], keyword)[0])
    if len(words) - 1 != count * width:
        raise MeshError(
            f"it is truncated or damaged: it states {count:,} {keyword} of {width} numbers each, "
            f"but {len(words) - 1:,} numbers follow."
        )
    return words[1:]


def read_medit(path: Path) -> Source:
    """The contents of a .mesh file in text."""
    dimension = 3
    points = None
    tables = []
    for keyword, words in _sections(path):
        if keyword.lower() == "dimension":
            if words not in (["2"], ["3"]):
                raise MeshError("its Dimension must be 2 or 3.")
            dimension = int(words[0])
        elif keyword.lower() == "vertices":
            if points is not None:
                raise MeshError(
                    "it has two lists of Vertices. Save each mesh in a file of its own."
                )
            table = reals(_rows(keyword, words, dimension + 1), keyword).reshape(-1, dimension + 1)
            points = spatial(table[:, :dimension])
        elif keyword.lower() in _ELEMENTS:
            shape, count = _ELEMENTS[keyword.lower()]
            numbers = integers(_rows(keyword, words, count + 1), keyword)
            tables.append((shape, numbers.reshape(-1, count + 1)))
        elif not re.match(_IGNORED, keyword.lower()):
            raise MeshError(f"it has a section {keyword}, which is not supported.")
    if points is None:
        raise MeshError("it has no Vertices: it is truncated, or holds no mesh.")
    blocks = []
    for shape, numbers in tables:
        block = vtk_block(shape, numbers[:, :-1] - 1, len(points))
        for reference, rows in by_label(numbers[:, -1]):
            blocks.append(replace(block, nodes=block.nodes[rows], groups=(reference,)))
    return Elements(points, blocks).source
