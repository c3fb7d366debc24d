"""SIGKILL at random moments, 20 times for each case on one rank and two, with --resume after.

A checkpoint is written at every step of a tiny problem, so that many kills land inside a write.
"""

import contextlib
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.problems import cantilever, write_bored_block
from benchmarks.processes import optimise, run_command
from firedrake_topopt import apart
from firedrake_topopt.output.checkpoint import Checkpoint
from firedrake_topopt.output.history import read_history
from firedrake_topopt.problem.files import with_settings

KILLS = 20
FOLDER = Path("results/kills").resolve()
_SOLID = FOLDER / "block.brep"
CASES: dict[str, dict[str, Any]] = {
    "accelerated": {},
    "sand": {"solver.strategy": "sand"},
    "staggered": {"solver.strategy": "nand"},
    "tao": {"solver.strategy": "nand", "solver.optimizer": "tao", "solver.warm_up_steps": 70},
    "solid": {"mesh": {"file": str(_SOLID), "cell_size": 0.1}},
    "rules": {"manufacturing": {"min_thickness": 0.26, "build": "+y"}},
    "limits": {
        "material.density": 2e3,
        "limit": [{"frequency": 110}, {"buckling": 1}, {"displacement": 1, "where": {"x": 2}}],
    },
}


def _steps_taken(folder: Path) -> int:
    path = folder / "history.csv"
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def _files_in(folder: Path) -> int:
    return len(list((folder / "checkpoint").iterdir()))


def _kill_after(command: list[str], folder: Path, step: int, delay: float) -> bool:
    """Returns whether the run was still going."""
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None and _steps_taken(folder) < step:
        time.sleep(0.002)
    time.sleep(delay)
    if process.poll() is not None:
        return False
    family = [process, *process.children(recursive=True)]
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    psutil.wait_procs(family, timeout=0.3)
    return True


def trial(name: str, ranks: int, chance: random.Random) -> str:
    endless = {"solver.tolerance": 1e-12, "solver.max_steps": 100, "output.checkpoint_seconds": 0}
    tables = with_settings(cantilever([16, 8]), CASES[name] | endless)
    whole, broken = (FOLDER / f"{name}-{ranks}-{kind}" for kind in ("whole", "killed"))
    reference = optimise(tables, whole, ranks)
    shutil.rmtree(broken, ignore_errors=True)
    command = [*run_command(tables, broken, ranks), "--resume"]
    step_seconds = np.median(
        np.diff([row["seconds"] for row in read_history(whole / "history.csv")])
    )
    kills = in_a_write = 0
    for remaining in range(KILLS, 0, -1):
        done = _steps_taken(broken)
        step = done + chance.randint(1, max(1, (reference["steps"] - done) // remaining))
        kills += _kill_after(command, broken, step, chance.uniform(0, step_seconds))
        in_a_write += _files_in(broken) != _files_in(whole)
    subprocess.run(command, capture_output=True, check=False)
    difference = abs(Checkpoint(whole).design()[1] - Checkpoint(broken).design()[1]).max()
    energies = [[row["energy"] for row in read_history(f / "history.csv")] for f in (whole, broken)]
    return (
        f"{name} on {ranks}: {kills} kills, {in_a_write} inside a write; largest difference "
        f"in the phase {difference:.1e}; same history: {energies[0] == energies[1]}"
    )


if __name__ == "__main__":
    seeded = random.Random(0)
    FOLDER.mkdir(parents=True, exist_ok=True)
    apart.call(write_bored_block, _SOLID, np.array([2.0, 1.0]), np.array([0.7, 0.5, 0.2]))
    for count in (1, 2):
        for case in sys.argv[1:] or CASES:
            print(trial(case, count, seeded), flush=True)
