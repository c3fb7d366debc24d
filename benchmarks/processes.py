"""Timing whole processes, and watching their memory."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import psutil
import tomli_w


def launcher(ranks: int) -> list[str]:
    return ["mpiexec", "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]


def measure(command: Sequence[Any], log: Path, **environment: str) -> dict[str, float]:
    """Seconds, and the peak in GiB of the resident memory of all its processes together."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as output:
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(
            list(map(str, command)), stdout=output, stderr=output, env=os.environ | environment
        )
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                process.wait(0.25)
    if process.returncode not in (0, 3):
        raise RuntimeError(f"{command[0]} failed; see {log}")
    return {"process_seconds": time.perf_counter() - started, "gib": peak / 2**30}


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
