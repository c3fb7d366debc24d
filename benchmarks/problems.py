"""The benchmarks' problems, as the tables of their files."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.suite_problems import STEEL
from firedrake_topopt.readers.gmsh_session import started

VOLUME_FRACTION = 0.4
HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "firedrake_topopt" / "examples"


def cantilever(cells: Sequence[int]) -> dict[str, Any]:
    """The paper's, with nothing set that has a default."""
    dimension = len(cells)
    return {
        "mesh": {"size": [2.0, 1.0, 1.0][:dimension], "cells": list(cells)},
        "material": {"young_modulus": 10e9, "poisson_ratio": 0.25},
        "support": [{"where": {"x": 0.0}}],
        "load": [
            {
                "where": {"x": [1.8, 2.0], "xyz"[dimension - 1]: 0.0},
                "traction": [0.0] * (dimension - 1) + [-500e6],
            }
        ],
        "design": {"volume_fraction": VOLUME_FRACTION},
    }


def write_bored_block(path: Path, size: np.ndarray, bore: np.ndarray) -> None:
    """The bore runs along z, and is given by its x, y and radius."""
    gmsh, (x, y, radius) = started(path), bore
    occ, unit = gmsh.model.occ, size[1]  # OpenCASCADE's tolerances are absolute
    if len(size) == 2:
        shapes = occ.addRectangle(0, 0, 0, *size / unit), occ.addDisk(x, y, 0, radius, radius)
    else:
        shapes = occ.addBox(0, 0, 0, *size / unit), occ.addCylinder(x, y, -1, 0, 0, 3, radius)
    body, _ = occ.cut(*([(len(size), shape)] for shape in shapes))
    occ.dilate(body, 0, 0, 0, unit, unit, unit)
    occ.synchronize()
    gmsh.write(str(path))


_BOXES = {
    # Light, with odd cell counts, on two strips.
    "beam": {
        "mesh": {"size": [300.0, 100.0, 100.0], "cells": [105, 35, 35]},
        "material": STEEL,
        "support": [
            {"where": {"x": [0.0, 15.0], "z": 0.0}},
            {"where": {"x": [285.0, 300.0], "z": 0.0}, "fix": ["y", "z"]},
        ],
        "load": [
            {"where": {"x": [135.0, 165.0], "y": [30.0, 70.0], "z": 100.0}, "force": [0, 0, -1e4]}
        ],
        "design": {"volume_fraction": 0.15},
    },
    # Twisted and bent, on cells with unequal edges.
    "tower": {
        "mesh": {"size": [50.0, 50.0, 120.0], "cells": [40, 40, 80]},
        "material": STEEL,
        "support": [{"where": {"z": 0.0}}],
        "load": [
            {"where": {"x": [15.0, 35.0], "y": [15.0, 35.0], "z": 120.0}, "moment": [0, 0, 1e5]},
            {"where": {"x": [15.0, 35.0], "y": [15.0, 35.0], "z": 120.0}, "force": [1e3, 0, 0]},
        ],
        "design": {"volume_fraction": 0.3},
    },
}


def named(subject: str) -> dict[str, Any]:
    """Cell counts such as 80x40x40, one of the boxes above, "ge", or an example; +sand by SAND."""
    name, _, strategy = subject.partition("+")
    if name in _BOXES:
        tables = dict(_BOXES[name])
    elif name[0].isdecimal():
        tables = cantilever([int(count) for count in name.split("x")])
    elif name == "ge":
        tables = tomllib.loads((HERE / "ge-bracket.toml").read_text())
        tables["mesh"]["file"] = str((HERE / "ge_bracket.vtu").resolve(strict=True))
    else:
        tables = tomllib.loads((EXAMPLES / f"{name}.toml").read_text())
    return (
        tables | {"solver": tables.get("solver", {}) | {"strategy": strategy}}
        if strategy
        else tables
    )
