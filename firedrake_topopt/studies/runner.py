"""Running a study's cases side by side on the ranks."""

import json
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .. import signals
from ..errors import ProblemError, TopoptError
from ..optimization import optimize
from ..output.checkpoint import Checkpoint
from ..output.folder import require_writable
from ..output.storage import read_json
from ..parallel import from_root, on_root
from ..problem import Problem
from ..version import VERSION
from .definition import Case, Plot, Study, label
from .table import Outcome, check_columns, write_tables

log = logging.getLogger(__name__)
_TOLERANCE = "solver.tolerance"
_RETHINK_STEPS = 20  # of warm-up, for a design to adapt to the next volume cost


@dataclass
class _Job:
    case: Case
    problem: Problem | ProblemError
    folder: Path
    loosely_solved: Path | None = None  # the same case at the tolerance before


def run_study(
    study: Study, output: str | Path, comm: MPI.Comm | None = None
) -> list[dict[str, Any]]:
    """Run what `output` does not hold yet, write table and figures there, and return the rows.

    Args:
        study: The cases.
        output: The study's folder.
        comm: The ranks to share the cases among; all by default.
    """
    comm, folder = comm or MPI.COMM_WORLD, Path(output).resolve()
    check_columns(study)
    jobs, chains = from_root(comm, lambda: _plan(study, folder))
    on_root(comm, lambda: require_writable(folder))
    teams = min(comm.size, len(chains))
    team = comm.Split(comm.rank * teams // comm.size)
    outcomes: dict[int, Outcome] = {}
    with signals.deferred(), _tickets(comm, folder) as tickets:
        for number, chain in enumerate(chains):
            if from_root(team, partial(_take, tickets / str(number))):
                outcomes |= {index: _run(jobs[index], team) for index in chain}
    for part in comm.allgather(outcomes):
        outcomes |= part
    ordered = [outcomes[index] for index in range(len(jobs))]

    def write() -> list[dict[str, Any]]:
        from .figures import draw_figures

        rows = write_tables(folder, ordered)
        draw_figures(folder, study, ordered, rows)
        return rows

    return from_root(comm, write)


def _plan(study: Study, folder: Path) -> tuple[list[_Job], list[list[int]]]:
    """The jobs, and the chains in which each one needs the one before."""
    jobs: list[_Job] = []
    chains: dict[str, list[int]] = {}
    for case in study.expand():
        earlier = [job.folder for job in jobs if isinstance(job.problem, Problem)]
        start = {"design.initial": str(earlier[-1])} if study.continuation and earlier else {}
        try:
            problem = study.problem.with_settings(case.settings | start)
        except ProblemError as error:
            jobs.append(_Job(case, error, folder))
            key = f"invalid {len(jobs)}"
        else:
            words = re.sub(r"\W+", "-", case.name or label(case.settings)).strip("-")[:40]
            jobs.append(_Job(case, problem, folder / "cases" / f"{words}-{_digest(problem)}"))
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


@contextmanager
def _tickets(comm: MPI.Comm, folder: Path) -> Iterator[Path]:
    """A folder in which teams claim work. Unlike a message, that needs no rank to be listening."""
    tickets = Path(from_root(comm, lambda: tempfile.mkdtemp(prefix=".tickets", dir=folder)))
    yield tickets
    comm.barrier()
    on_root(comm, lambda: shutil.rmtree(tickets))


def _take(ticket: Path) -> bool:
    try:
        ticket.mkdir()
    except FileExistsError:
        return False
    return True


def _finished_summary(job: _Job) -> dict[str, Any] | None:
    path = job.folder / "summary.json"
    if path.exists():
        summary = read_json(path)
        interrupted = summary["stop_reason"].startswith(("stopped by", "reached wall_time"))
        return None if interrupted else summary
    if job.loosely_solved and Checkpoint(job.loosely_solved).exists() and not job.folder.exists():
        copy = job.folder.with_name(f".{job.folder.name}")
        shutil.copytree(
            job.loosely_solved,
            copy,
            ignore=shutil.ignore_patterns("summary.json"),
            dirs_exist_ok=True,
        )
        copy.rename(job.folder)
    return None


@contextmanager
def _without_progress() -> Iterator[None]:
    logger = logging.getLogger("firedrake_topopt.optimization")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _run(job: _Job, team: MPI.Comm) -> Outcome:
    try:
        if isinstance(job.problem, ProblemError):
            raise job.problem
        summary, note = from_root(team, lambda: _finished_summary(job)), "unchanged"
        if summary is None:
            if any(team.allgather(signals.received())):
                return Outcome(job.case, None, {"stop_reason": "the study was stopped"}, 3)
            with _without_progress():
                summary = optimize(job.problem, output=job.folder, resume=True, comm=team).summary
            note = summary["stop_reason"]
        outcome = Outcome(job.case, job.folder, summary, 0 if summary["converged"] else 3)
    except Exception as error:
        # Only known failures are sure to have reached the whole team.
        if not isinstance(error, TopoptError) and team.size > 1:
            raise
        note = f"failed: {error}"
        outcome = Outcome(job.case, None, {"stop_reason": note}, getattr(error, "exit_status", 1))
    if team.rank == 0:
        log.info("%s: %s", outcome.title, note, extra={"any_rank": True})
    return outcome


def front(
    problem: Problem,
    output: str | Path,
    points: int = 8,
    volumes: Sequence[float] = (0.7, 0.2),
    *,
    continuation: bool = True,
    comm: MPI.Comm | None = None,
) -> list[dict[str, Any]]:
    """The stiffness against volume front, as a study in the volume cost.

    Args:
        problem: Its own formulation, volume and perimeter cost are set aside.
        output: The study's folder.
        points: How many designs.
        volumes: The first and last volume fraction. The paper's estimate turns each into a cost.
        continuation: Start each design from the one before, or else afresh.
        comm: The ranks to use; all by default.
    """
    if points < 2:
        raise ProblemError(f"points: a front needs at least 2, not {points}")
    first, last = volumes
    derived = dict.fromkeys(
        f"design.{key}" for key in ("volume_cost", "perimeter_cost", "match_volume")
    )
    base = problem.with_settings(
        {**derived, "design.formulation": "volume-minimization", "design.volume_fraction": first}
    )
    cases: list[Any] = [
        {"name": "front", "design.volume_fraction": round(float(target), 6)}
        | ({"solver.warm_up_steps": _RETHINK_STEPS} if continuation and index else {})
        for index, target in enumerate(np.linspace(first, last, points))
    ]
    plot = Plot(x="volume_fraction", y=("compliance", "volume_cost", "linear_solves"))
    return run_study(Study(base, None, cases, continuation, (plot,)), output, comm)
