"""Which cases a study runs, in which folders, and which must wait for which."""

import json
import re
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np

from ..errors import ProblemError
from ..output.checkpoint import Checkpoint
from ..problem import Problem
from ..version import VERSION
from .definition import Case, Study, label

_TOLERANCE = "solver.tolerance"


@dataclass
class Job:
    case: Case
    problem: Problem | ProblemError
    folder: Path
    loosely_solved: Path | None = None  # the same case at the tolerance before


def plan(study: Study, folder: Path) -> tuple[list[Job], list[list[int]]]:
    """The jobs, and the chains in which each one needs the one before."""
    jobs: list[Job] = []
    chains: dict[str, list[int]] = {}
    for case in study.expand():
        earlier = [job.folder for job in jobs if isinstance(job.problem, Problem)]
        start = {"design.initial": str(earlier[-1])} if study.continuation and earlier else {}
        try:
            problem = study.problem.with_settings(case.settings | start)
        except ProblemError as error:
            jobs.append(Job(case, error, folder))
            key = f"invalid {len(jobs)}"
        else:
            words = re.sub(r"\W+", "-", case.name or label(case.settings)).strip("-")[:40]
            jobs.append(Job(case, problem, folder / "cases" / f"{words}-{_digest(problem)}"))
            key = _digest(problem.with_settings({_TOLERANCE: None}))
        chains.setdefault("" if study.continuation else key, []).append(len(jobs) - 1)
    if isinstance(jobs[0].problem, ProblemError) and not any(
        isinstance(j.problem, Problem) for j in jobs
    ):
        raise jobs[0].problem
    for chain in chains.values():
        if not study.continuation and len(chain) > 1:
            # One run passes every tolerance on its way to the tightest.
            chain.sort(key=lambda index: -jobs[index].case.settings.get(_TOLERANCE, np.inf))
            for before, after in zip(chain, chain[1:], strict=False):
                if _TOLERANCE in jobs[before].case.settings:
                    jobs[after].loosely_solved = jobs[before].folder
    return jobs, list(chains.values())


def _digest(problem: Problem) -> str:
    """Of all that decides a result, the files that the problem names included."""
    tables = problem.model_dump(mode="json")
    tables["solver"].pop("wall_time")
    digest = sha256(json.dumps([VERSION, tables]).encode())
    if problem.mesh.file is not None and problem.mesh.file.is_file():
        digest.update(problem.mesh.file.read_bytes())
    initial = problem.design.initial
    # The name of a case's folder already stands for what it holds.
    if (
        isinstance(initial, Path)
        and initial.parent.name != "cases"
        and Checkpoint(initial).exists()
    ):
        digest.update(json.dumps(Checkpoint(initial).manifest()).encode())
    return digest.hexdigest()[:10]
