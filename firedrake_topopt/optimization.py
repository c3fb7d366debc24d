"""The way in from Python: `check` and `optimize`."""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from firedrake import Function
from mpi4py import MPI

from . import signals
from .errors import ProblemError, SolverError
from .extensions import Extensions
from .output import folder as folders
from .output.advice import design_warnings
from .output.design import Design
from .output.history import Row, rewind
from .output.quantities import Quantities
from .output.recorder import Recorder
from .output.storage import write_text
from .parallel import from_root, on_root, together
from .preparation import Setup, naming_the_file, prepare
from .problem import Problem
from .restart import Restart, initial_phase
from .result import Result
from .solvers.factory import make_strategy
from .solvers.loop import Position, PseudoTimeLoop
from .version import FORMAT, VERSION

log = logging.getLogger(__name__)
Callback = Callable[[Row, Function], bool | None]


def check(
    problem: Problem,
    *,
    output: str | Path | None = None,
    comm: MPI.Comm | None = None,
    **extensions: Any,
) -> dict[str, Any]:
    """Validate a problem, solve its solid body, and return the derived parameters.

    Args:
        problem: What to check.
        output: A folder for `problem.png`, a drawing of the supports, loads and kept regions.
        comm: The ranks to use; all by default.
        **extensions: See `Extensions`.
    """
    setup = prepare(problem, Extensions(**extensions), comm)
    with naming_the_file(problem):
        initial_phase(setup)
    peak, _ = Quantities(setup.model).von_mises()

    def draw(folder: Path) -> None:
        from .output.pictures import save
        from .output.sketch import sketch_figure

        folders.require_writable(folder)
        save(sketch_figure(setup.geometry, setup.conditions), folder / "problem.png")

    if output is not None:
        on_root(setup.model.comm, lambda: draw(Path(output)))
    return setup.summary() | {"solid_von_mises_max": peak}


def optimize(
    problem: Problem,
    *,
    strategy: str | None = None,
    output: str | Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
    callback: Callback | None = None,
    comm: MPI.Comm | None = None,
    **extensions: Any,
) -> Result:
    """Find the design. Look at `Result.converged` before you trust it.

    Args:
        problem: What to optimise.
        strategy: "accelerated", "sand" or "nand", in place of the problem's own.
        output: A folder for results and checkpoints. Without one, nothing is written.
        resume: Go on from the checkpoint in `output`, if it has one.
        overwrite: Replace an earlier run in `output`.
        callback: Called on every rank after each step, with its row of the history and the phase.
            Returning True stops the run.
        comm: The ranks to use; all by default.
        **extensions: See `Extensions`.
    """
    started, added = time.monotonic(), Extensions(**extensions)
    comm = added.communicator(comm)
    if strategy is not None:
        problem = problem.with_settings({"solver.strategy": strategy})
    if resume and output is None:
        raise ProblemError("resume: needs the output folder of the run")
    folder = None if output is None else Path(output)
    with signals.deferred(), ExitStack() as stack:
        if folder is not None:
            on_root(comm, lambda: _claim(folder, problem, resume, overwrite, stack))
        setup = prepare(problem, added, comm)
        return _Run(setup, folder, resume, callback, started).complete()


def _claim(folder: Path, problem: Problem, resume: bool, overwrite: bool, stack: ExitStack) -> None:
    folders.require_free(folder, Path(problem.source), resume=resume, overwrite=overwrite)
    folders.require_writable(folder)
    stack.enter_context(folders.lock(folder))


class _Run:
    def __init__(
        self,
        setup: Setup,
        folder: Path | None,
        resume: bool,
        callback: Callback | None,
        started: float,
    ) -> None:
        self.setup, self.model, self.callback = setup, setup.model, callback
        self.comm, self.quantities = setup.model.comm, Quantities(setup.model)
        self.restart = folder and Restart(folder, setup)
        self.recorder = folder and Recorder(folder, setup, self.quantities)
        self.history: list[Row] = []
        self._saved_at = self._logged_at = -1.0

        if self.restart and resume and from_root(self.comm, self.restart.checkpoint.exists):
            manifest = self.restart.adopt_parameters()
            strategy = make_strategy(setup)
            self.loop = PseudoTimeLoop(strategy, self.restart.restore(strategy, manifest), started)
            log.info("Resuming after step %d.", self.loop.position.steps)
            stale: tuple[str, ...] = ("summary.json", "report.html")
        else:
            if folder and resume and from_root(self.comm, (folder / "summary.json").exists):
                raise ProblemError(f"{folder}: holds results but no checkpoint to resume from")
            with naming_the_file(self.model.problem):
                strategy = make_strategy(setup)
                self.model.set_phase(initial_phase(setup))
            strategy.start()
            self.loop, stale = PseudoTimeLoop(strategy, Position(), started), folders.RESULTS
        if folder:
            self.history = from_root(self.comm, lambda: self._open(folder, stale))
            self._save()

    def _open(self, folder: Path, stale: tuple[str, ...]) -> list[Row]:
        folders.remove(folder, stale)
        problem, path = self.model.problem, folder / folders.PROBLEM_FILE
        if path.resolve() != Path(problem.source).resolve():
            write_text(path, problem.with_parameters(self.setup.parameters).to_toml())
        if self.restart:
            self.restart.checkpoint.save_geometry(self.setup.geometry)
        return rewind(folder / "history.csv", self.loop.position.steps)

    def _save(self) -> None:
        if self.restart:
            self.restart.save(self.loop.strategy, self.loop.position)
            self._saved_at = self.loop.elapsed()

    def _record(self, row: Row) -> str | None:
        self.history.append(row)
        now = self.loop.elapsed()
        if self.recorder:
            self.recorder.record(row)
        if now - self._saved_at >= self.model.problem.output.checkpoint_seconds:
            self._save()
        if now - self._logged_at >= 0.5 or self.loop.converged:
            self._logged_at = now
            log.info(
                "step %(step)4d  error %(error).1e  energy %(energy).5e  "
                "compliance %(compliance).4e  volume %(volume_fraction).4f  %(seconds).0f s",
                row,
            )
        callback, phase = self.callback, self.model.phase
        asked = callback and together(self.comm, lambda: callback(dict(row), phase))
        request = signals.received() or ("the callback" if asked else None)
        return next((f"stopped by {r}" for r in self.comm.allgather(request) if r), None)

    def complete(self) -> Result:
        model, loop, position = self.model, self.loop, self.loop.position
        reason = loop.run(self._record)
        self._save()
        converged = loop.converged
        try:
            energy, further = loop.strategy.conclude()
        except SolverError as error:
            raise SolverError(f"{reason}, and then for the last design {error}") from None

        phase = model.domain.gather(model.phi)
        design = Design(self.setup.geometry, phase)
        warnings = from_root(self.comm, lambda: design_warnings(design, self.setup.conditions))
        quantities = self.quantities.summary()
        if max(-quantities["phase_min"], quantities["phase_max"] - 1) > 0.01:
            warnings.append("The phase strays over 0.01 from [0, 1]: raise design.bound_penalty.")
        for warning in warnings:
            log.warning(warning)
        summary = {
            "converged": converged,
            "stop_reason": reason,
            "error": position.error,
            "energy": model.thickness * energy,
            **quantities,
            **further,
            "steps": position.steps,
            **asdict(loop.strategy.counts),
            **self.setup.summary(),
            "warnings": self.setup.warnings + warnings,
            "seconds": loop.seconds(),
            "ranks": self.comm.size,
            "version": VERSION,
            "format": FORMAT,
        }
        if model.problem.design.match_volume:
            cost = float(model.costs.volume_cost)
            summary["parameters"] = {**self.setup.parameters, "volume_cost": cost}
        if self.recorder:
            self.recorder.finish(summary, self.history, design)
        log.info("%s: %s.", "Converged" if converged else "Not converged", reason)
        return Result(summary, self.history, self.quantities)
