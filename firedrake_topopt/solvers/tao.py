"""The strong nested strategy: pyadjoint's reduced functional under PETSc TAO, with bounds.

A step is a short quasi-Newton run inside a move limit. The volume constraint and all
inequalities enter through an augmented Lagrangian, whose multipliers change between steps.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..linear.arrays import as_vec
from ..linear.options import SolverOptions
from ..linear.solver import PRESETS
from ..preparation import Setup
from .limits import Limit
from .reduced import NestedProblem
from .strategy import Step, Strategy
from .warm_up import WarmUp

_MOVE_LIMIT = 0.2
_VOLUME_PENALTIES = (10.0, 50.0)  # in and after the warm-up, times the price of material
_MOST_STALLS = 10


@contextmanager
def _repeatable_sums() -> Iterator[None]:
    """PETSc fuses sums over vectors that happen to lie side by side in memory.

    That changes the round-off from run to run, and quasi-Newton steps blow it up.
    """
    options = PETSc.Options()
    added = [name for name in ("vec_mdot_use_gemv", "vec_maxpy_use_gemv") if name not in options]
    for name in added:
        options[name] = False
    try:
        yield
    finally:
        for name in added:
            del options[name]


class Tao(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.nested, self.warm_up = NestedProblem(setup), WarmUp(setup)
        pairs = zip(self.nested.bounds, self.nested.constraints.values(), strict=True)
        self.limits = [Limit(self.nested, number, *pair) for number, pair in enumerate(pairs)]
        self.energy_scale = setup.solid.energy_rate * self.model.volume
        # In these variables the Euclidean norm is the L² norm, whatever the mesh.
        self._roots = np.sqrt(self.model.masses / self.model.volume)

    def start(self) -> None:
        self.warm_up.apply(0)
        super().start()
        self.numbers = {"steps": 0, "stalls": 0}
        self._replay(self.model.phi)
        for limit in self.limits:
            limit.start()
            self.numbers |= limit.save()

    def resume(self) -> None:
        self.warm_up.apply(self.numbers["steps"])
        for limit in self.limits:
            limit.restore(self.numbers)

    def _replay(self, phi: np.ndarray) -> float:
        """The objective. One replay brings the limits' functionals up to date too."""
        return self.nested.evaluate(self.nested.objective, phi)

    def _augmented(self, phi: np.ndarray, stiffness: float) -> tuple[float, np.ndarray]:
        model, merit = self.model, self._replay(phi)
        gradient = self.nested.objective.derivative().dat.data_ro.copy()
        excess = model.volume_excess(phi)
        merit += stiffness / 2 * excess**2
        gradient += stiffness * excess * model.masses
        for value, slope in map(Limit.merit, self.limits):
            merit += self.energy_scale * value
            gradient += self.energy_scale * slope
        if not np.isfinite(merit + model.total(gradient)):
            raise SolverError("the objective or a constraint is not finite")
        return merit, gradient

    @_repeatable_sums()
    def _minimise(self, start: np.ndarray, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
        """The best design that TAO finds, and the gradient there."""
        model, roots = self.model, self._roots
        best: list[Any] = [np.inf, start, None]

        def evaluate(_: PETSc.TAO, point: PETSc.Vec, slope: PETSc.Vec) -> float:
            phi = start + point.array_r / roots
            merit, gradient = self._augmented(phi, stiffness)
            if merit < best[0]:
                best[:] = merit, phi, gradient
            slope.array[:] = gradient / roots / self.energy_scale
            return merit / self.energy_scale

        reach = [
            ((start + side).clip(0, 1) - start) * model.movable * roots
            for side in (-_MOVE_LIMIT, _MOVE_LIMIT)
        ]
        point, slope, lower, upper = (as_vec(v, model.comm) for v in (0 * start, start, *reach))
        tao = PETSc.TAO().create(point.comm)
        options = SolverOptions("tao", PRESETS["tao"], self.equilibrium.options)
        try:
            tao.setSolution(point)
            tao.setVariableBounds(lower, upper)
            tao.setObjectiveGradient(evaluate, slope)
            options.apply(tao)
            with options.inserted():
                tao.solve()
        finally:
            for item in (tao, point, slope, lower, upper):
                item.destroy()
        return best[1], best[2]

    def step(self) -> Step:
        model, numbers = self.model, self.numbers
        warming = numbers["steps"] < self.warm_up.steps
        numbers["steps"] += 1
        self.warm_up.apply(numbers["steps"])
        self.nested.block.forget()
        price = max(abs(model.multiplier), model.viscosity)
        stiffness = _VOLUME_PENALTIES[not warming] * price / model.volume * model.holds_volume
        start = model.phi.clip(0, 1)
        phi, gradient = self._minimise(start, stiffness)

        objective = self._replay(phi)
        excess = model.volume_excess(phi) * model.holds_volume
        energy = objective - model.multiplier * excess
        model.costs.multiplier.assign(model.multiplier + stiffness * excess)
        feasible = abs(excess) <= min(1e-4, self.setup.parameters["tolerance"]) * model.volume
        for limit in self.limits:
            feasible &= limit.update(warming)
            numbers |= limit.save()

        friction = self.reference_friction
        force = model.total(
            (friction * abs(phi - (phi - gradient / friction).clip(0, 1)))[model.movable]
        )
        stalled = not model.total(abs(phi - start))
        numbers["stalls"] = numbers["stalls"] + 1 if stalled else 0
        if numbers["stalls"] > _MOST_STALLS:
            raise SolverError(
                "TAO finds no better design" + ("" if feasible else ", and the limits are not met")
            )
        settled = feasible and not warming and not (stalled and force > self.negligible_force)
        return Step(self.equivalent_duration(phi - start, force), energy, settled)

    def conclude(self) -> tuple[float, dict[str, Any]]:
        model, nested = self.model, self.nested
        self.warm_up.apply(np.inf)
        nested.block.forget()
        objective = self._replay(model.phi)
        further: dict[str, Any] = {}
        if self.limits:
            further["limits"] = {
                name: {"value": limit.reached(), "limit": limit.bound.upper}
                for name, limit in zip(nested.constraints, self.limits, strict=True)
            }
        if model.problem.port is not None:
            further["port_displacement"] = model.total(model.conditions.port * model.u[0])
        if model.extensions.objective is not None:
            further["objective"] = nested.evaluate(nested.goal, model.phi) / float(nested.scale)
        return objective - model.multiplier * model.volume_excess(model.phi), further
