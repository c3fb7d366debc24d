"""The speed figures of docs/benchmarks.md; by default a few. Run nothing else meanwhile."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.problems import HERE, named
from benchmarks.processes import launcher, measure, optimise
from benchmarks.targets import Run, against_targets
from firedrake_topopt import Problem, export
from firedrake_topopt.output.history import read_history

RANKS, RELEASE = 2, "3e186ee"
PEER_OPTIMIZERS = ("mma", "oc")
Figures = Iterator[tuple[str, Any]]


def _json_from(*command: Any) -> Any:
    return json.loads(subprocess.check_output(list(map(str, command)), cwd=HERE.parent))


def _whole_run(
    tables: dict[str, Any], output: Path, ranks: int = RANKS, **environment: str
) -> dict[str, Any]:
    """Its main figures, after a short run that fills the kernel cache."""
    small = {"solver": tables.get("solver", {}) | {"max_steps": 1, "linear_solver": "iterative"}}
    if cells := tables["mesh"].get("cells"):
        small["mesh"] = tables["mesh"] | {"cells": [20] * len(cells)}
    optimise(tables | small, output.with_name("warm"), ranks, **environment)
    summary = optimise(tables, output, ranks, **environment)
    keys = "process_seconds gib each_gib cells converged steps newton_iterations linear_solves"
    keys += " krylov_iterations energy compliance volume_fraction energy_rate warnings"
    step = np.diff([row["seconds"] for row in read_history(output / "history.csv")]).mean()
    per_cell = 1e6 * step / summary["cells"]
    return {key: summary[key] for key in keys.split()} | {"step_microseconds_per_cell": per_cell}


def _design(output: Path) -> Path:
    export(output, stl=output / "part.stl")
    return output / "part.stl"


def _cuts(output: Path, designs: dict[str, Path]) -> dict[str, float]:
    """All at the volume of the run in `output`."""
    share = json.loads((output / "summary.json").read_text())["volume_fraction"]
    problem = output.with_name("cut.toml")
    whole = Problem.from_file(output / "problem.toml", {"design": {"volume_fraction": share}})
    problem.write_text(whole.to_toml())
    cuts = _json_from(*launcher(RANKS), "-m", "benchmarks.cut", problem, *designs.values())
    return dict(zip(designs, cuts, strict=True))


def against_release(folder: Path, subject: str) -> Figures:
    tables, checkout = named(subject), folder / "release"
    checkout.mkdir(exist_ok=True)
    archive = subprocess.check_output(
        ["git", "archive", RELEASE, "firedrake_topopt"], cwd=HERE.parent
    )
    subprocess.run(["tar", "-xC", checkout], input=archive, check=True)
    outputs = {"ours": folder / subject, "release": folder / f"{subject}-release"}
    yield "ours", _whole_run(tables, outputs["ours"])
    yield "release", _whole_run(tables, outputs["release"], PYTHONPATH=str(checkout))
    if "cells" in tables["mesh"]:
        designs = {label: _design(output) for label, output in outputs.items()}
        yield "cut compliance", _cuts(outputs["ours"], designs)


def against_peer(folder: Path, mesh: str) -> Figures:
    tables, python = named(mesh), peers.install(folder)
    yield "ours", _whole_run(tables, folder / mesh)
    designs = {"ours": _design(folder / mesh)}
    for optimizer in PEER_OPTIMIZERS:
        output = folder / f"{mesh}-{optimizer}"
        yield optimizer, peers.optimise(python, tables, output, optimizer, RANKS)
        designs[optimizer] = output / "density.npy"
    yield "cut compliance", _cuts(folder / mesh, designs)


def alone(folder: Path, subject: str) -> Figures:
    """A problem on two ranks, or PROBLEM@RANKS; and its export."""
    name, _, ranks = subject.partition("@")
    yield "ours", _whole_run(named(name), output := folder / subject, int(ranks or RANKS))
    command = [
        *launcher(1),
        "-m",
        "firedrake_topopt",
        "export",
        output,
        "--stl",
        output / "part.stl",
    ]
    yield "export", measure(command, output / "export.log")


def messages(folder: Path, mesh: str) -> Figures:
    """By PETSc's log: a whole run less a run of one step, which has the same set-up and output."""
    log, totals = folder / "petsc.log", []
    for solver in ({}, {"max_steps": 1}):
        tables = named(mesh) | {"solver": solver}
        summary = optimise(tables, folder / "messages", RANKS, PETSC_OPTIONS=f"-log_view :{log}")
        counts = re.findall(
            r"^MPI (?:Msg Count|Msg Len \(bytes\)|Reductions): +(\S+)", log.read_text(), re.M
        )
        totals.append([summary["steps"], *map(float, counts)])
    steps, *traffic = np.subtract(*totals)
    yield (
        "a rank in a step",
        dict(zip(("messages", "bytes", "reductions"), traffic / steps, strict=True)),
    )


def assembly(folder: Path, _: str) -> Figures:
    yield "microseconds", _json_from(sys.executable, "-m", "benchmarks.assembly")


def compilation(folder: Path, mesh: str) -> Figures:
    tables = named(mesh) | {"solver": {"max_steps": 2}}
    with tempfile.TemporaryDirectory() as empty:
        names = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        caches = {name: f"{empty}/{name}" for name in names}
        cold, warm = (optimise(tables, folder / "cold", RANKS, **caches) for _ in range(2))
    yield "ours", {"seconds": cold["process_seconds"] - warm["process_seconds"]}


TASKS = {
    t.__name__: t for t in (alone, against_release, against_peer, messages, assembly, compilation)
}
QUICK = ["alone:240x120", "alone:80x40x40", "alone:80x40x40@1"]
EVERYTHING = [
    *(
        f"against_release:{s}"
        for s in ("240x120", "80x40x40", "beam", "tower", "cantilever-3d+sand", "ge")
    ),
    *(f"against_peer:{mesh}" for mesh in ("240x120", "40x20x20", "80x40x40")),
    *QUICK[1:],
    *(f"alone:{s}" for s in ("126x63x63", "126x63x63@1", "126x63x63@8", "256x128x128")),
    *(f"alone:{s}" for s in ("cantilever@1", "cantilever-3d", "bridge")),
    "messages:80x40x40",
    "assembly:40x20x20",
    "compilation:32x16x16",
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", help=f"such as: {' '.join(EVERYTHING)}")
    parser.add_argument("--all", action="store_true", help="all of those, in about 90 minutes")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    measures = EVERYTHING if arguments.all else arguments.measures or QUICK
    if unknown := {name for name in measures if name.partition(":")[0] not in TASKS}:
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    folder = arguments.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    run: Run = {}
    for name in measures:
        task, _, subject = name.partition(":")
        for label, figures in TASKS[task](folder, subject):
            run.setdefault(name, {})[label] = figures
            line = json.dumps({"measure": name, label: figures})
            print(line, flush=True)
            with (folder / "figures.jsonl").open("a") as file:
                print(line, file=file)
    print(*against_targets(run), sep="\n")


if __name__ == "__main__":
    main()
