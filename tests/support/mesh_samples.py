"""Small mesh files in the formats that we parse ourselves, and a way to damage them at random."""

import random
import re
import warnings

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

import thinfem as tf

# A brick of 1 x 2 x 3: its bottom face, then its top.
CORNERS = np.array([[x, y, z] for z in (0, 3) for x, y in ((0, 0), (1, 0), (1, 2), (0, 2))], float)
NODES = "*Node\n" + "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(CORNERS, 1))
BRICK = "*Element, type=DC3D8, elset=block\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"

ABAQUS = f"""\
*Heading
** Two bricks.
*Part, name="Kühler, links"
*System
0., 0., 0., 1., 0., 0.
0., 1., 0.
{NODES}{BRICK}*Nset, nset=floor, generate
1, 4, 1
*Surface, name=side
block, S4
*Solid Section, elset=block, material=Cu
,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part="Kühler, links"
*End Instance
*Instance, name=B,
part="Kühler, links"
5.5, 0., 0.
0., 0., 0., 0., 0., 1., 90.
*End Instance
*Elset, elset="Größe 1", instance=B
1,
*Nset, nset=corner, elset=A.block
*Surface, name=top, type=ELEMENT
A.1, S2
*Surface, name=both, combine=union
top, B.side
*End Assembly
*Model Change, add
A.block
"""

# Small, large and free fields; the top face is given in a shifted and turned cylindrical system.
NASTRAN = """\
SOL 153
CEND
BEGIN BULK
$ A brick and its floor
GRID    1               0.      0.      0.
GRID*   2                               10.-1           0.
*       0.
GRID,3,,1.D0,2.,0.
grid\t4\t\t\t.2+1
GRID,5,7,0.,0.,0.
GRID,6,7,1.,-90.,0.
GRID,7,7,2.23606797749979,-26.56505117707799,0.
GRID,8,7,2.,0.,0.
CORD2C,7,,0.,0.,3.,0.,0.,4.,+C
+C,0.,1.,3.
CHEXA   1       10      1       2       3       4       5       6       +1
+1      7       8
CQUAD4,2,20,1,2,3,4,0.5
PSOLID  10      1
ENDDATA
"""


def unv(points, elements, groups=(), per_metre=1000.0):
    """A universal file with elements (type, nodes) and groups (name, kind of member, labels)."""

    def line(*numbers):
        return "".join(f"{number:10d}" for number in numbers) + "\n"

    def reals(numbers):
        return "".join(f"{number:25.16E}" for number in numbers).replace("E", "D") + "\n"

    sets = {
        164: f"{5:10d}mm (milli-newton)  {2:10d}\n" + reals([per_metre, 1, 1]) + reals([273.15])
    }
    sets[2411] = "".join(line(n, 1, 1, 11) + reals(x) for n, x in enumerate(points, 1))
    sets[2412] = "".join(
        line(n, kind, 2, 1, 7, len(nodes)) + line(0, 1, 1) * (kind < 41) + line(*nodes)
        for n, (kind, nodes) in enumerate(elements, 1)
    )
    sets[2467] = "".join(
        line(n, *[0] * 6, len(labels))
        + f"{name}\n"
        + "".join(line(kind, it, 0, 0) for it in labels)
        for n, (name, kind, labels) in enumerate(groups, 1)
    )
    return "".join(f"    -1\n{number:6d}\n{body}    -1\n" for number, body in sets.items())


UNV = unv(
    CORNERS,
    [(115, range(1, 9)), (44, [1, 2, 3, 4]), (11, [1, 7])],
    [("Kühler", 8, [1]), ("floor", 8, [2]), ("top", 7, [5, 6, 7, 8]), ("wire", 8, [3])],
)

MEDIT = (
    "MeshVersionFormatted 2\n# A brick\nDimension\n3\nVertices\n8\n"
    + "".join(f"{x} {y} {z} 0\n" for x, y, z in CORNERS)
    + "Corners 1 1\nHexahedra\n1\n1 2 3 4 5 6 7 8 10\nQuadrilaterals\n1\n1 2 3 4 20\nEnd\n"
)


MSH = (
    '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n2 20 "floor"\n3 10 "Kühler"\n'
    "$EndPhysicalNames\n$Entities\n0 0 1 1\n1 0 0 0 1 2 0 1 20 0\n1 0 0 0 1 2 3 1 10 1 1\n"
    "$EndEntities\n$Nodes\n1 8 1 8\n3 1 0 8\n"
    + "".join(f"{n}\n" for n in range(1, 9))
    + "".join(f"{x} {y} {z}\n" for x, y, z in CORNERS)
    + "$EndNodes\n$Elements\n2 2 1 2\n2 1 3 1\n1 1 2 3 4\n3 1 5 1\n2 1 2 3 4 5 6 7 8\n"
    "$EndElements\n"
)


def exodus(path, points, kind, cells, sides, hdf5=False):
    """An Exodus file with the block "body", one side set for each side of its first cell, and a
    node set of the first three or four nodes."""

    def letters(*names):
        return np.array([list(name.ljust(33, "\0")) for name in names], "S1")

    arrays = {f"coord{axis}": x for axis, x in zip("xyz", np.transpose(points), strict=False)}
    arrays |= {"connect1": cells, "eb_prop1": [5], "eb_names": letters("body"), "ss_prop1": sides}
    for place, side in enumerate(sides, 1):
        arrays |= {f"elem_ss{place}": [1], f"side_ss{place}": [side]}
    arrays |= {"ns_prop1": [1], "node_ns1": [1, 2, 3, 4][: len(points)]}
    with h5py.File(path, "w") if hdf5 else netcdf_file(path, "w", version=2) as file:
        for name, values in arrays.items():
            values = np.asarray(values)
            values = values.astype(np.int32) if values.dtype == np.int64 else values
            if hdf5:
                file[name] = values
                file[name].attrs["elem_type"] = np.bytes_(kind)
                continue
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, size in zip(axes, values.shape, strict=True):
                file.createDimension(axis, size)
            variable = file.createVariable(name, values.dtype, axes)
            variable[:] = values
            variable.elem_type = kind
    return path


def write_samples(folder):
    """One sound file of each format. Gives their paths."""
    texts = {"a.inp": ABAQUS, "a.bdf": NASTRAN, "a.unv": UNV, "a.mesh": MEDIT, "a.msh": MSH}
    for name, text in texts.items():
        (folder / name).write_text(text, "utf-8")
    exodus(folder / "a.exo", CORNERS, "HEX8", [range(1, 9)], [1, 6])
    brick = meshio.Mesh(CORNERS, [("hexahedron", [range(8)])], cell_data={"cell_tags": [[-1]]})
    brick.cell_tags = {-1: ["block"]}
    brick.write(folder / "a.med")
    return [folder / f"a.{ending}" for ending in ("inp", "bdf", "unv", "mesh", "exo", "med", "msh")]


ODD_WORDS = b'|0|-1|1|2|9|2000000000|99999999999999999999|1e308|nan|-|.|"|,|,,|*|=|+|\n|\xff|\0|A.'


def damaged(raw, generator):
    """The bytes with one to three words, lines or bytes changed, dropped, doubled or cut off."""
    for _ in range(generator.randint(1, 3)):
        pattern = generator.choice([rb"[\w.+-]+", rb"[\w.+-]+", rb".*\n", rb"(?s)."])
        at = generator.randrange(len(raw) + 1)
        found = re.compile(pattern).search(
            raw, raw.rfind(b"\n", 0, at) + 1 if b"n" in pattern else at
        )
        if found is None:
            continue
        other = re.compile(pattern).search(raw, generator.randrange(len(raw))) or found
        odd = generator.choice(ODD_WORDS.split(b"|"))
        new = generator.choice([odd, odd, b"", found[0] * 2, other[0], generator.randbytes(1)])
        rest = b"" if generator.random() < 0.05 else raw[found.end() :]
        raw = raw[: found.start()] + new + rest
    return raw


def fuzz(sample, seeds):
    """Read damaged copies of a file. Gives the seeds, and errors, that the reader did not word."""
    raw, path = sample.read_bytes(), sample.with_stem("damaged")
    escaped = {}
    for seed in seeds:
        generator = random.Random(seed)
        if sample.suffix in (".exo", ".med"):
            # Offsets in a binary file must stay in place, or nothing past its header is reached.
            changed = bytearray(raw)
            for at in generator.choices(
                np.flatnonzero(changed).tolist(), k=generator.randint(1, 3)
            ):
                changed[at - generator.choice([0, 0, 1, 3])] = generator.choice(
                    [0, 1, 2, 9, 127, 255]
                )
            path.write_bytes(changed)
        else:
            path.write_bytes(damaged(raw, generator))
        try:
            with warnings.catch_warnings(action="ignore"):
                tf.read_mesh(path)
        except tf.MeshError as error:
            # A foreign exception is passed on as the cause of a MeshError.
            if error.__cause__ is not None:
                escaped[seed] = error.__cause__
    return escaped
