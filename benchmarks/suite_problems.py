"""The suite's problems, with nothing set that has a default. In mm, N and MPa."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Tables = dict[str, Any]
STEEL = {"young_modulus": 210e3, "poisson_ratio": 0.3}


def _problem(mesh: Tables, fraction: float, supports: list[Tables], *loads: Tables) -> Tables:
    return {
        "mesh": mesh,
        "material": STEEL,
        "support": supports,
        "load": list(loads),
        "design": {"volume_fraction": fraction},
    }


def _box(*cells: int) -> Tables:
    """Of 1 mm cells, in plane stress."""
    plane = {"plane": "stress"} if len(cells) == 2 else {}
    return {"size": list(map(float, cells)), "cells": list(cells), **plane}


def _held(fix: str = "", **where: Any) -> Tables:
    return {"where": where} | ({"fix": list(fix)} if fix else {})


def _force(*force: float, case: str = "default", **where: Any) -> Tables:
    return {"where": where, "force": list(force), "case": case}


def _file(name: str, **more: Any) -> Tables:
    return {"file": f"{name}.msh", **more}


# The defaults were chosen on these.
TUNED = {
    "mbb": _problem(
        _box(150, 50), 0.5, [_held("x", x=0), _held("y", x=150, y=0)], _force(0, -100, x=0, y=50)
    ),
    "deck": _problem(
        _box(160, 60), 0.3, [_held(x=0, y=0), _held(x=160, y=0)], _force(0, -1000, y=60)
    ),
    "wheel": _problem(
        _box(120, 60), 0.15, [_held(x=0, y=0), _held("y", x=120, y=0)], _force(0, -100, x=60, y=0)
    ),
    "three-trucks": _problem(
        _box(180, 44),
        0.4,
        [_held(x=[0, 4], y=0), _held("y", x=[176, 180], y=0)],
        *(_force(0, -100, case=f"at {x}", x=[x - 3, x + 3], y=0) for x in (45, 90, 135)),
    ),
    "jib": _problem(_box(48, 16, 24), 0.2, [_held(x=0)], _force(0, 0, -100, x=48, z=0)),
    "shaft": _problem(
        _box(48, 20, 20),
        0.3,
        [_held(x=0)],
        {"where": {"x": 48, "y": [4, 16], "z": [4, 16]}, "moment": [1000, 0, 0]},
    ),
    "stool": _problem(
        _box(32, 32, 20),
        0.12,
        [_held("z" if x or y else "", x=x, y=y, z=0) for x in (0, 32) for y in (0, 32)]
        + [_held("y", x=32, y=0, z=0)],
        _force(0, 0, -100, x=16, y=16, z=20),
    ),
    "angle-triangles": _problem(
        _file("angle-triangles", plane="stress"),
        0.4,
        [_held(y=100)],
        _force(0, -100, x=100, y=[34, 40]),
    ),
    "lug-tetrahedra": _problem(
        _file("lug-tetrahedra"),
        0.3,
        [_held(x=0)],
        _force(0, 0, -100, cylinder={"center": [50, 0, 15], "radius": 4.01, "axis": "y"}),
    ),
}
HELD_OUT = {
    "long-beam": _problem(_box(160, 40), 0.3, [_held(x=0)], _force(0, -100, x=160, y=20)),
    "two-hooks": _problem(
        _box(100, 80),
        0.2,
        [_held(x=0)],
        _force(0, -100, case="down", x=100, y=[0, 4]),
        _force(0, 100, case="up", x=100, y=[76, 80]),
    ),
    "heavy": _problem(_box(120, 60), 0.6, [_held(x=0)], _force(0, -100, x=[108, 120], y=0)),
    "mast": _problem(
        _box(50, 150),
        0.35,
        [_held(y=0)],
        _force(100, 0, x=0, y=[100, 150]),
        _force(0, -300, x=[20, 30], y=150),
    ),
    "footbridge": _problem(
        _box(64, 16, 20),
        0.25,
        [_held(x=[0, 3], z=0), _held("yz", x=[61, 64], z=0)],
        _force(0, 0, -1000, case="crowd", z=20),
        _force(0, 100, 0, case="wind", x=[28, 36], z=20),
    ),
    "pylon": _problem(
        _box(24, 24, 40),
        0.1,
        [_held(z=0)],
        {"where": {"x": [8, 16], "y": [8, 16], "z": 40}, "moment": [0, 0, 500]},
        _force(100, 0, 0, x=[8, 16], y=[8, 16], z=40),
    ),
    "corbel": _problem(_box(40, 20, 24), 0.45, [_held(x=0)], _force(0, 30, -100, x=40, y=10, z=12)),
    "ring-quadrilaterals": _problem(
        _file("ring-quadrilaterals"), 0.35, [_held(y=0)], _force(0, -100, x=0, y=[70, 80])
    ),
    "bend-hexahedra": _problem(
        _file("bend-hexahedra"), 0.3, [_held(y=0)], _force(0, -100, 30, x=0, y=[26, 34], z=[4, 12])
    ),
    "drum-tetrahedra": _problem(
        _file("drum-tetrahedra"),
        0.25,
        [_held(z=0)],
        _force(100, 0, 0, case="push", z=40, x=[-4, 4], y=[-4, 4]),
        _force(0, 100, 0, case="pull", z=40, x=[-4, 4], y=[-4, 4]),
    ),
}
# Slender ones, whose webs the warm-up may leave in a poor minimum.
BEAMS = {
    "3:1": _problem(_box(90, 30), 0.3, [_held(x=0)], _force(0, -100, x=90, y=[12, 18])),
    "4:1": _problem(_box(120, 30), 0.4, [_held(x=0)], _force(0, -100, x=[108, 120], y=0)),
    "5:1": _problem(_box(120, 24), 0.5, [_held(x=0)], _force(0, -100, x=120, y=0)),
    "6:1": _problem(_box(144, 24), 0.4, [_held(x=0)], _force(0, -100, x=144, y=[10, 14])),
    "8:1": _problem(_box(160, 20), 0.5, [_held(x=0)], _force(0, -100, x=[150, 160], y=20)),
    "mbb-6:1": _problem(
        _box(150, 25), 0.5, [_held("x", x=0), _held("y", x=150, y=0)], _force(0, -100, x=0, y=25)
    ),
}


def _angle(shapes: Any) -> None:
    shapes.cut(
        [(2, shapes.addRectangle(0, 0, 0, 100, 100))], [(2, shapes.addRectangle(40, 40, 0, 60, 60))]
    )


def _lug(shapes: Any) -> None:
    shapes.cut(
        [(3, shapes.addBox(0, 0, 0, 60, 16, 30))], [(3, shapes.addCylinder(50, 0, 15, 0, 16, 0, 4))]
    )


def _ring(shapes: Any) -> None:
    line = shapes.addLine(shapes.addPoint(40, 0, 0), shapes.addPoint(100, 0, 0))
    shapes.revolve([(1, line)], 0, 0, 0, 0, 0, 1, np.pi / 2)


def _bend(shapes: Any) -> None:
    section = [(2, shapes.addRectangle(18, 0, 0, 24, 16))]
    shapes.rotate(section, 0, 0, 0, 1, 0, 0, np.pi / 2)
    shapes.revolve(section, 0, 0, 0, 0, 0, 1, np.pi / 2)


def _drum(shapes: Any) -> None:
    shapes.addCylinder(0, 0, 0, 0, 0, 40, 14)


_MODELS: dict[str, tuple[Callable[[Any], None], float]] = {
    "angle-triangles": (_angle, 1.1),
    "lug-tetrahedra": (_lug, 1.35),
    "ring-quadrilaterals": (_ring, 1.0),
    "bend-hexahedra": (_bend, 1.1),
    "drum-tetrahedra": (_drum, 1.3),
}


def with_mesh(name: str, folder: Path) -> Tables:
    """The problem's tables. A mesh that is no box is made in `folder`."""
    tables = (TUNED | HELD_OUT)[name]
    if name not in _MODELS:
        return tables
    path = folder / tables["mesh"]["file"]
    if not path.exists():
        _write_mesh(path, *_MODELS[name], structured=name.endswith(("laterals", "hexahedra")))
    return tables | {"mesh": tables["mesh"] | {"file": str(path)}}


def _write_mesh(path: Path, build: Callable[[Any], None], size: float, structured: bool) -> None:
    import gmsh

    gmsh.initialize(interruptible=False)
    for option, value in (
        ("General.Terminal", 0),
        ("Mesh.MeshSizeMin", size),
        ("Mesh.MeshSizeMax", size),
    ):
        gmsh.option.setNumber(option, value)
    build(gmsh.model.occ)
    gmsh.model.occ.synchronize()
    if structured:
        gmsh.model.mesh.setTransfiniteAutomatic()
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    path.parent.mkdir(parents=True, exist_ok=True)
    gmsh.write(str(path))
    gmsh.finalize()
