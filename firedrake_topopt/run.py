"""One run, from its start or checkpoint to its summary."""

import logging
from collections.abc import Callable
from dataclasses import asdict

from firedrake import Function

from . import signals
from .errors import SolverError
from .initial import initial_phase
from .output.advice import design_warnings, quantity_warnings
from .output.design import Design
from .output.history import Row
from .output.quantities import Quantities
from .output.recorder import Recorder
from .parallel import from_root, together
from .preparation import naming_the_file
from .prepared import Setup
from .restart import Restart
from .result import Result
from .solvers.factory import choose_strategy
from .solvers.loop import Position, PseudoTimeLoop
from .version import FORMAT, VERSION

log = logging.getLogger(__name__)
Callback = Callable[[Row, Function], bool | None]


class Run:
    def __init__(
        self, setup: Setup, restart: Restart | None, callback: Callback | None, started: float
    ) -> None:
        setup = restart.attach(setup) if restart else setup
        self.setup, self.state, self.callback = setup, setup.model.state, callback
        self.comm, self.quantities = setup.model.body.comm, Quantities(setup.model)
        self.restart, self.recorder = restart, None
        self.history: list[Row] = []
        self._saved_at = self._logged_at = -1.0
        self._opened = False

        position = restart.position if restart else Position()
        if restart:
            self.recorder = Recorder(restart.checkpoint.folder.parent, setup, self.quantities)
            self.history = self.recorder.earlier_rows(position.steps)
        with naming_the_file(setup.problem):
            strategy = choose_strategy(setup.problem, setup.extensions)(setup)
        if restart and restart.resumed:
            restart.restore(strategy, self.history)
            log.info("Resuming after step %d.", position.steps)
        else:
            with naming_the_file(setup.problem):
                self.state.set_phase(initial_phase(setup))
            strategy.start()
        self.loop = PseudoTimeLoop(strategy, setup.solid, position, started)

    def _open(self) -> None:
        """Only a run that has taken a step, or ended without one, replaces what was there."""
        if self.restart and self.recorder and not self._opened:
            self.recorder.open(self.history, self.restart.resumed)
            self._opened = True

    def _save(self) -> None:
        if self.restart:
            self.restart.save(self.loop.strategy, self.loop.position)
            self._saved_at = self.loop.elapsed()

    def _record(self, row: Row) -> str | None:
        self._open()
        self.history.append(row)
        now, interval = self.loop.elapsed(), self.setup.problem.output.checkpoint_seconds
        if self.recorder:
            self.recorder.record(row)
        if self._saved_at < 0 or now - self._saved_at >= interval:
            self._save()
        if now - self._logged_at >= 0.5 or self.loop.converged:
            self._logged_at = now
            log.info(
                "step %(step)4d  error %(error).1e  energy %(energy).5e  "
                "compliance %(compliance).4e  volume %(volume_fraction).4f  %(seconds).0f s",
                row,
            )
        callback, phase = self.callback, self.state.phase
        asked = callback and together(self.comm, lambda: callback(dict(row), phase))
        if callback:  # it may have changed a constant in the user's law or terms
            self.state.outdate()
        request = signals.received() or ("the callback" if asked else None)
        return next((f"stopped by {r}" for r in self.comm.allgather(request) if r), None)

    def complete(self) -> Result:
        model, loop, position = self.setup.model, self.loop, self.loop.position
        first = position.steps
        reason = loop.run(self._record)
        self._open()
        self._save()
        converged = loop.converged
        try:
            energy, further = loop.strategy.conclude()
        except SolverError as error:
            raise SolverError(f"{reason}, and then for the last design {error}") from None

        phase = model.body.domain.gather(self.state.phi)
        design = Design(self.setup.geometry, phase)
        warnings = from_root(self.comm, lambda: design_warnings(design, self.setup.conditions))
        quantities = self.quantities.summary()
        warnings += quantity_warnings(quantities)
        unread = self.setup.equilibrium.options.unread(self.comm) if position.steps > first else []
        warnings += [warning for warning in unread if warning not in self.setup.warnings]
        for warning in warnings:
            log.warning(warning)
        summary = {
            "converged": converged,
            "stop_reason": reason,
            "error": position.error,
            "energy": model.body.thickness * energy,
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
        if self.setup.parameters.match_volume:
            cost = float(model.lagrangian.costs.volume_cost)
            summary["parameters"] = self.setup.parameters.stored() | {"volume_cost": cost}
        if self.recorder:
            self.recorder.finish(summary, self.history, design)
        log.info("%s: %s.", "Converged" if converged else "Not converged", reason)
        return Result(summary, self.history, self.quantities)
