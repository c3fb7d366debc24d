"""The strong nested strategy: pyadjoint's reduced functional under PETSc TAO, with bounds.

A step is a short quasi-Newton run inside a move limit. The volume constraint and all
inequalities enter through an augmented Lagrangian, whose multipliers change between steps.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..objectives import Bound
from ..parallel import largest
from ..preparation import Setup
from .linear import PRESETS, apply_options, as_vec, options_for
from .reduced import NestedProblem
from .strategy import Step, Strategy
from .warm_up import WarmUp

_MOVE_LIMIT = 0.2
_VOLUME_PENALTIES = (10.0, 50.0)  # in and after the warm-up, times the price of material
_PENALTIES = (2.0, 1e3)  # first and largest, in units of ē V
_FEASIBLE = 2e-3  # relative to a limit
_NEARLY = 8e-3  # the same below a limit, and above one on a peak, which is not smooth
_MOST_STALLS = 10


class Tao(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.nested, self.warm_up = NestedProblem(setup), WarmUp(setup)
        self.limits = list(zip(self.nested.bounds, self.nested.constraints.values(), strict=True))
        self.energy_scale = setup.solid.energy_rate * self.model.volume
        # In these variables the Euclidean norm is the L² norm, whatever the mesh.
        self._roots = np.sqrt(self.model.masses / self.model.volume)

    def start(self) -> None:
        self.warm_up.apply(0)
        super().start()
        self.numbers = {"steps": 0, "stalls": 0}
        self._values(self.model.phi)
        for k, (bound, functional) in enumerate(self.limits):
            size = abs(bound.upper) or abs(self.nested.evaluate(functional, self.model.phi)) or 1.0
            self.numbers |= {
                f"size {k}": size,
                f"multiplier {k}": 0.0,
                f"penalty {k}": _PENALTIES[0],
                f"violation {k}": 0.0,
            }
        self._recalibrate(1.0)

    def resume(self) -> None:
        self.warm_up.apply(self.numbers["steps"])

    def _values(self, phi: np.ndarray) -> tuple[float, list[float]]:
        """Of the objective and of each limit's functional. One replay updates the whole tape."""
        objective = self.nested.evaluate(self.nested.objective, phi)
        return objective, [float(f.functional.block_variable.saved_output) for _, f in self.limits]

    def _violation(self, k: int, value: float) -> tuple[float, float]:
        """Relative, and its derivative by the value."""
        bound, size = self.limits[k][0], self.numbers[f"size {k}"]
        if bound.is_magnitude:
            return float(np.log(value / size)), 1 / value
        return (value - bound.upper) / size, 1 / size

    def _reached(self, bound: Bound, value: float) -> float:
        if bound.peak is None:
            return value
        model, (case,) = self.model, bound.cases
        displacement = model.displacements[case]
        self.nested.probe.assign(model.condensation.recover(displacement))
        fields = model.fields(model.phase, displacement, self.nested.probe)
        return largest(model.comm, model.spaces.sample(bound.peak(fields)))

    def _recalibrate(self, share: float) -> None:
        """Move each smooth norm's limit to where the true peak meets its own."""
        values = self._values(self.model.phi)[1]
        for k, ((bound, _), value) in enumerate(zip(self.limits, values, strict=True)):
            if bound.peak is not None:
                size = value * bound.upper / self._reached(bound, value)
                self.numbers[f"size {k}"] = size**share * self.numbers[f"size {k}"] ** (1 - share)

    def _augmented(self, phi: np.ndarray, stiffness: float) -> tuple[float, np.ndarray]:
        model, numbers = self.model, self.numbers
        merit, values = self._values(phi)
        gradient = self.nested.objective.derivative().dat.data_ro.copy()
        excess = model.volume_excess(phi)
        merit += stiffness / 2 * excess**2
        gradient += stiffness * excess * model.masses
        for k, value in enumerate(values):
            violation, slope = self._violation(k, value)
            penalty = numbers[f"penalty {k}"]
            force = max(0.0, numbers[f"multiplier {k}"] + penalty * violation)
            merit += self.energy_scale * force**2 / (2 * penalty)
            if force:
                derivative = self.limits[k][1].derivative().dat.data_ro
                gradient += self.energy_scale * force * slope * derivative
        if not np.isfinite(merit + model.total(gradient)):
            raise SolverError("the objective or a constraint is not finite")
        return merit, gradient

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
        options = options_for("tao", PRESETS["tao"], model.problem.solver.petsc_options)
        try:
            tao.setSolution(point)
            tao.setVariableBounds(lower, upper)
            tao.setObjectiveGradient(evaluate, slope)
            apply_options(options, tao)
            with options.inserted_options():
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

        objective, values = self._values(phi)
        excess = model.volume_excess(phi) * model.holds_volume
        energy = objective - model.multiplier * excess
        model.costs.multiplier.assign(model.multiplier + stiffness * excess)
        feasible = self._update_multipliers(values, warming)
        feasible &= abs(excess) <= min(1e-4, self.setup.parameters["tolerance"]) * model.volume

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
        settled = feasible and not warming and not (stalled and force > self._negligible_force)
        return Step(self.equivalent_duration(phi - start, force), energy, settled)

    @property
    def _negligible_force(self) -> float:
        return self.setup.parameters["tolerance"] * self.model.viscosity * self.model.volume

    def _update_multipliers(self, values: list[float], warming: bool) -> bool:
        """Returns whether every limit is met, and those with a price are reached."""
        numbers, feasible = self.numbers, True
        for k, value in enumerate(values):
            bound, violation = self.limits[k][0], self._violation(k, value)[0]
            multiplier = max(0.0, numbers[f"multiplier {k}"] + numbers[f"penalty {k}"] * violation)
            miss, above = violation, _FEASIBLE
            if bound.peak is not None:
                miss, above = np.log(self._reached(bound, value) / bound.upper), _NEARLY
            met = miss <= above and (miss >= -_NEARLY or not multiplier)
            last = numbers[f"violation {k}"]
            stuck = violation * last > 0 and abs(violation) > 0.7 * abs(last)
            if not (met or warming) and stuck:
                numbers[f"penalty {k}"] = min(1.5 * numbers[f"penalty {k}"], _PENALTIES[1])
            if multiplier > 10 * _PENALTIES[1]:
                raise SolverError(f"{bound.name} cannot be met: it stays {miss:.1%} too high")
            numbers[f"multiplier {k}"], numbers[f"violation {k}"] = multiplier, violation
            feasible &= bool(met)
        self._recalibrate(0.5)
        return feasible

    def conclude(self) -> tuple[float, dict[str, Any]]:
        model, nested = self.model, self.nested
        self.warm_up.apply(np.inf)
        nested.block.forget()
        objective, values = self._values(model.phi)
        further: dict[str, Any] = {}
        if self.limits:
            further["limits"] = {
                name: {"value": self._reached(bound, value), "limit": bound.upper}
                for name, bound, value in zip(
                    nested.constraints, nested.bounds, values, strict=True
                )
            }
        if model.problem.port is not None:
            further["port_displacement"] = model.total(model.conditions.port * model.u[0])
        if model.extensions.objective is not None:
            further["objective"] = nested.evaluate(nested.goal, model.phi) / float(nested.scale)
        return objective - model.multiplier * model.volume_excess(model.phi), further
