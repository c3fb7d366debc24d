"""One run, from its start or checkpoint to its summary."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from firedrake import Function

from . import signals
from .errors import ProblemError, SolverError
from .initial import initial_phase
from .output import folder as folders
from .output.advice import design_warnings, quantity_warnings
from .output.design import Design
from .output.history import Row, rewind
from .output.quantities import Quantities
from .output.recorder import Recorder
from .output.storage import write_text
from .parallel import from_root, together
from .preparation import Setup, naming_the_file
from .restart import Restart
from .result import Result
from .solvers.factory import make_strategy
from .solvers.loop import Position, PseudoTimeLoop
from .version import FORMAT, VERSION

log = logging.getLogger(__name__)
Callback = Callable[[Row, Function], bool | None]


class Run:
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
        warnings += quantity_warnings(quantities)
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
