"""Timing whole processes, and watching their memory."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil
import tomli_w

_LEAST_RANK_BYTES = 150e6  # launchers and compilers take less


def launcher(ranks: int) -> list[str]:
    """With -P, so that PYTHONPATH alone decides which checkout runs."""
    return [*["mpiexec", "-n", str(ranks)] * (ranks > 1), sys.executable, "-P"]


def measure(command: Sequence[Any], log: Path, **environment: str) -> dict[str, Any]:
    """Seconds, and the peak in GiB of the resident memory: of all its processes, and of each."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as output:
        started, peak, peaks = time.perf_counter(), 0, Counter()
        process = psutil.Popen(
            list(map(str, command)), stdout=output, stderr=output, env=os.environ | environment
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = Counter({member.pid: member.memory_info().rss for member in family})
                peak, peaks = max(peak, sizes.total()), peaks | sizes
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.25)
    if process.returncode not in (0, 3):
        raise RuntimeError(f"{command[0]} failed; see {log}")
    each = [size / 2**30 for _, size in sorted(peaks.items()) if size > _LEAST_RANK_BYTES]
    return {"process_seconds": time.perf_counter() - started, "gib": peak / 2**30, "each_gib": each}


def run_command(tables: dict[str, Any], folder: Path, ranks: int) -> list[str]:
    """The command that optimises these tables into `folder`."""
    problem = folder.with_name(f"{folder.name}.toml")
    problem.parent.mkdir(parents=True, exist_ok=True)
    problem.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return [*launcher(ranks), "-m", "firedrake_topopt", "run", str(problem), "-o", str(folder)]


def optimise(
    tables: dict[str, Any], folder: Path, ranks: int, **environment: str
) -> dict[str, Any]:
    """The run's summary, with its time and memory."""
    command = [*run_command(tables, folder, ranks), "--overwrite"]
    cost = measure(command, folder.with_name(f"{folder.name}.log"), **environment)
    return json.loads((folder / "summary.json").read_text()) | cost
