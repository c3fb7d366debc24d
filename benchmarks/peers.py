"""Running pyMOTO on one of our problems."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.processes import measure
from firedrake_topopt import Problem
from firedrake_topopt.mesh.conditions import build_conditions
from firedrake_topopt.mesh.geometry import box


def install(folder: Path) -> Path:
    """The Python of an environment that has it."""
    python = folder / "peer" / "bin" / "python"
    if not python.exists():
        subprocess.check_call([sys.executable, "-m", "venv", folder / "peer"])
    subprocess.check_call([python, "-m", "pip", "install", "-q", "pymoto==2.0.1", "cvxopt", "mkl"])
    return python


def loaded_cells(problem: Problem) -> np.ndarray:
    mesh = problem.mesh
    whole = box(mesh.size, mesh.cells)
    return build_conditions(problem, whole).loaded[whole.cells].any(axis=1).reshape(mesh.cells)


def optimise(
    python: Path,
    tables: dict[str, Any],
    output: Path,
    optimizer: str,
    threads: int,
    skin: bool = False,
) -> dict[str, Any]:
    """A box of cubes, with no body force. Writes density.npy, and returns what it cost.

    With a `skin`, the cells under the loads are kept solid.
    """
    problem = Problem.from_dict(tables)
    mesh = problem.mesh
    conditions = build_conditions(problem, box(mesh.size, mesh.cells))
    forces = np.array([case.weight**0.5 * case.force for case in conditions.cases])
    output.mkdir(parents=True, exist_ok=True)
    np.savez(
        output / "box.npz",
        cells=mesh.cells,
        fixed=conditions.fixed,
        skin=skin & loaded_cells(problem),
        forces=forces / abs(forces).sum(),
        volume_fraction=problem.design.volume_fraction,
        poisson_ratio=problem.material.poisson_ratio,
        plane=mesh.plane or "strain",
    )
    command = [python, Path(__file__).with_name("peer.py"), output, "--optimizer", optimizer]
    cores = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
    cost = measure(command, output / "log", **cores)
    return cost | json.loads((output / "summary.json").read_text())
