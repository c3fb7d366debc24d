"""Which cases a study runs, in which folders, and which must wait for which."""

import json
import re
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np

from ..errors import ProblemError
from ..output.checkpoint import Checkpoint
from ..problem import Problem
from ..readers import input_files, is_deck
from ..version import VERSION
from .definition import Case, Study, label, located

_TOLERANCE = "solver.tolerance"


@dataclass
class Job:
    case: Case
    problem: Problem | ProblemError
    folder: Path
    loosely_solved: Path | None = None  # the same case at the tolerance before
    follows: Path | None = None  # the case whose design it starts from


def plan(study: Study, folder: Path) -> tuple[list[Job], list[list[int]]]:
    """The jobs, and the chains in which each one needs the one before."""
    jobs: list[Job] = []
    chains: dict[str, list[int]] = {}
    contents = cache(_contents)
    for case in study.expand():
        earlier = [job.folder for job in jobs if isinstance(job.problem, Problem)]
        follows = earlier[-1] if study.continuation and earlier else None
        start = {"design.initial": str(follows)} if follows else {}
        try:
            problem = study.problem.with_settings(located(case.settings, study.folders) | start)
        except ProblemError as error:
            jobs.append(Job(case, error, folder))
            key = f"invalid {len(jobs)}"
        else:
            words = re.sub(r"\W+", "-", case.name or label(case.settings)).strip("-")[:40]
            # The name of the folder that a case follows already stands for what that holds.
            inputs = contents(problem.mesh.file, None if follows else problem.design.initial)
            for where in problem.selections.values():
                inputs += contents(where.file, None)
            name = f"{words}-{_digest(problem, inputs)}"
            jobs.append(Job(case, problem, folder / "cases" / name, follows=follows))
            key = _digest(problem.with_settings({_TOLERANCE: None}), inputs)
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


def _contents(mesh: Path | None, initial: Path | float | None) -> bytes:
    """Of the files that a problem names, and those that they name."""
    parts = [file.read_bytes() for file in input_files(mesh)] if mesh else []
    if mesh and is_deck(mesh):
        parts.append(b"deck reader 2")  # the first misread some, so its cases are run again
    if isinstance(initial, Path) and Checkpoint(initial).exists():
        parts.append(json.dumps(Checkpoint(initial).manifest()).encode())
    return b"".join(parts)


def _digest(problem: Problem, inputs: bytes) -> str:
    """Of all that decides a result."""
    tables = problem.model_dump(mode="json")
    tables["solver"].pop("wall_time")
    for key in ("rules", "coarse_steps"):  # stored studies were named without these
        if key not in problem.solver.model_fields_set:
            del tables["solver"][key]
    digest = sha256(json.dumps([VERSION, tables]).encode())
    digest.update(inputs)
    return digest.hexdigest()[:10]
