"""Every figure of docs/benchmarks.md's speed tables. Run it with nothing else on the machine."""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cantilever import cantilever
from benchmarks.processes import launcher, measure, optimise
from benchmarks.targets import Run, against_targets
from firedrake_topopt.output.checkpoint import Checkpoint
from firedrake_topopt.output.history import read_history

HERE = Path(__file__).parent
EXAMPLES = HERE.parent / "firedrake_topopt" / "examples"
RANKS = 2
PEER_OPTIMIZERS = ("mma", "oc")
# Of pyMOTO's solvers and smoothing counts, these were quickest.
PEER_SOLVERS = {2: ["--solver", "cholmod"], 3: ["--solver", "multigrid", "--smoothing", "3"]}
Figures = Iterator[tuple[str, Any]]


def _cells(name: str) -> list[int]:
    return [int(count) for count in name.split("x")]


def _json_from(*command: Any) -> Any:
    return json.loads(subprocess.check_output(list(map(str, command)), cwd=HERE.parent))


def _ours(tables: dict[str, Any], output: Path, ranks: int = RANKS) -> dict[str, Any]:
    """The main figures of a whole run."""
    summary = optimise(tables, output, ranks)
    keys = "process_seconds gib converged steps newton_iterations linear_solves krylov_iterations"
    keys += " energy compliance volume_fraction energy_rate warnings"
    step = np.diff([row["seconds"] for row in read_history(output / "history.csv")]).mean()
    return {key: summary[key] for key in keys.split()} | {
        "step_microseconds_per_cell": 1e6 * step / summary["cells"],
        "kib_per_cell": 2**20 * summary["gib"] / summary["cells"],
    }


def _peer_python(folder: Path) -> Path:
    python = folder / "peer" / "bin" / "python"
    if not python.exists():
        subprocess.check_call([sys.executable, "-m", "venv", folder / "peer"])
    subprocess.check_call([python, "-m", "pip", "install", "-q", "pymoto==2.0.1", "cvxopt", "mkl"])
    return python


def against_peer(folder: Path, mesh: str) -> Figures:
    cells, python = _cells(mesh), _peer_python(folder)
    warm = cantilever([32, 16, 16][: len(cells)] if len(cells) == 3 else cells)
    optimise(warm | {"solver": {"max_steps": 1}}, folder / "warm", RANKS)
    yield "ours", _ours(cantilever(cells), folder / mesh)
    np.save(folder / f"{mesh}.npy", Checkpoint(folder / mesh).design()[1].reshape(np.add(cells, 1)))
    designs = {"ours": folder / f"{mesh}.npy"}
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(RANKS))
    for optimizer in PEER_OPTIMIZERS:
        output = folder / f"{mesh}-{optimizer}"
        command = [python, HERE / "peer.py", output, "--cells", *cells, "--optimizer", optimizer]
        cost = measure([*command, *PEER_SOLVERS[len(cells)]], output / "log", **threads)
        yield optimizer, cost | json.loads((output / "summary.json").read_text())
        designs[optimizer] = output / "density.npy"
    cuts = _json_from(*launcher(RANKS), "-m", "benchmarks.cut", mesh, *designs.values())
    yield "cut compliance", dict(zip(designs, cuts, strict=True))


def alone(folder: Path, subject: str) -> Figures:
    """MESH on two ranks, or MESH@RANKS."""
    mesh, _, ranks = subject.partition("@")
    yield "ours", _ours(cantilever(_cells(mesh)), folder / subject, int(ranks or RANKS))


def messages(folder: Path, mesh: str) -> Figures:
    """By PETSc's log: a whole run less a run of one step, which has the same set-up and output."""
    log, totals = folder / "petsc.log", []
    for solver in ({}, {"max_steps": 1}):
        tables = cantilever(_cells(mesh)) | {"solver": solver}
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


def example(folder: Path, name: str) -> Figures:
    """One of the paper's problems; NAME+sand by SAND."""
    stem, _, strategy = name.partition("+")
    tables = tomllib.loads((EXAMPLES / f"{stem}.toml").read_text())
    tables["solver"] |= {"strategy": strategy} if strategy else {}
    ranks = RANKS if len(tables["mesh"]["cells"]) == 3 else 1
    yield "ours", _ours(tables, folder / name, ranks)


def bracket(folder: Path, _: str) -> Figures:
    """Only where the public mesh has been put beside its problem file."""
    tables, mesh = tomllib.loads((HERE / "ge-bracket.toml").read_text()), HERE / "ge_bracket.vtu"
    if mesh.exists():
        tables["mesh"]["file"] = str(mesh)
        yield "ours", _ours(tables, folder / "ge-bracket")


def assembly(folder: Path, _: str) -> Figures:
    yield "microseconds", _json_from(sys.executable, "-m", "benchmarks.assembly")


def compilation(folder: Path, mesh: str) -> Figures:
    tables = cantilever(_cells(mesh)) | {"solver": {"max_steps": 2}}
    with tempfile.TemporaryDirectory() as empty:
        names = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        caches = {name: f"{empty}/{name}" for name in names}
        cold, warm = (optimise(tables, folder / "cold", RANKS, **caches) for _ in range(2))
    yield "ours", {"seconds": cold["process_seconds"] - warm["process_seconds"]}


MEASURES = [
    *((against_peer, mesh) for mesh in ("240x120", "40x20x20", "80x40x40")),
    (alone, "80x40x40@1"),
    (alone, "126x63x63"),
    (messages, "40x20x20"),
    (assembly, "40x20x20"),
    (compilation, "20x10x10"),
    (bracket, "ge"),
    *((example, name) for name in ("cantilever", "cantilever-3d", "bridge", "cantilever-3d+sand")),
]


def main() -> None:
    named = {f"{task.__name__}:{subject}": (task, subject) for task, subject in MEASURES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of: {' '.join(named)}")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.only) - set(named):
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    folder = arguments.output.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    run: Run = {}
    for name in arguments.only or named:
        task, subject = named[name]
        for label, figures in task(folder, subject):
            run.setdefault(name, {})[label] = figures
            line = json.dumps({"measure": name, label: figures})
            print(line, flush=True)
            with (folder / "figures.jsonl").open("a") as file:
                print(line, file=file)
    print(*against_targets(run), sep="\n")


if __name__ == "__main__":
    main()
