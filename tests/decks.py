"""One block of 4 x 2 x 2 unit cubes, as Abaqus and Nastran decks."""

import numpy as np

from firedrake_topopt.mesh.geometry import box
from firedrake_topopt.mesh.reader import read_geometry
from firedrake_topopt.mesh.selection import Selected
from firedrake_topopt.problem.where import Selection

BLOCK = box([4, 2, 2], [4, 2, 2])  # nodes 1 to 9 are at x = 0, and cells 1 to 4


def line(*fields):
    return ", ".join(map(str, fields)) + "\n"


def nodes(points=BLOCK.points, first=1, head="*NODE"):
    return head + "\n" + "".join(line(n, *p) for n, p in enumerate(points.tolist(), first))


def elements(cells=BLOCK.cells, kind="C3D8", first=1, node=1):
    rows = (line(n, *c) for n, c in enumerate((cells + node).tolist(), first))
    return f"*ELEMENT, TYPE={kind}\n" + "".join(rows)


def card(name, *fields, style="small"):
    """A Nastran card in small, large or free fields."""
    per_line, width = (4, 16) if style == "large" else (8, 8)
    rows = [fields[at : at + per_line] for at in range(0, len(fields), per_line)]
    heads = [name + "*", *"*" * len(rows)] if style == "large" else [name, *"+" * len(rows)]
    if style == "free":
        return "".join(
            ",".join(map(str, (h, *r))) + "\n" for h, r in zip(heads, rows, strict=False)
        )
    return "".join(
        f"{head:8}" + "".join(f"{field!s:>{width}}" for field in row) + "\n"
        for head, row in zip(heads, rows, strict=False)
    )


def grids(points=BLOCK.points, system="", first=1):
    rows = enumerate(points.tolist(), first)
    return "".join(card("GRID", n, system, *point, style="free") for n, point in rows)


def solids(cells=BLOCK.cells, name="CHEXA", first=1, node=1, properties=1):
    rows = zip(np.broadcast_to(properties, len(cells)), (cells + node).tolist(), strict=True)
    return "".join(card(name, n, p, *cell) for n, (p, cell) in enumerate(rows, first))


INP, BDF = nodes() + elements(), grids() + solids()


def read(folder, text, name="deck.inp", **others):
    """`others` are further files, with _ for the dot."""
    for file, content in {
        name: text,
        **{k.replace("_", "."): v for k, v in others.items()},
    }.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_geometry(folder / name)


def select(geometry, where):
    return Selected(geometry, Selection.model_validate(where), "load[0]")


def bounds(points):
    return np.round([points.min(axis=0), points.max(axis=0)], 9).tolist()


def warned(geometry):
    return " ".join(geometry.facts.warnings)
