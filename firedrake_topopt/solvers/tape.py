"""The nested problem on pyadjoint's tape: phase in; displacement, stress and strain out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake import Cofunction, Function, derivative
from pyadjoint import (
    AdjFloat,
    Block,
    Tape,
    annotate_tape,
    continue_annotation,
    get_working_tape,
    pause_annotation,
    set_working_tape,
    stop_annotating,
)
from ufl import Form, replace

from ..linear.equilibrium import Equilibrium
from ..model import assembler


@contextmanager
def recording() -> Iterator[Tape]:
    """A tape of our own, whatever the user's program is recording."""
    was_annotating = annotate_tape()
    with set_working_tape(Tape()) as tape:
        continue_annotation()
        try:
            yield tape
        finally:
            if not was_annotating:
                pause_annotation()


class EquilibriumBlock(Block):
    """Stationarity of the Lagrangian in u, σ and ε, for all load cases.

    Firedrake's own solve block would factorise the uncondensed system. This one uses the same
    condensation and linear solver as SAND; its derivatives still come from the UFL form.
    """

    def __init__(self, equilibrium: Equilibrium, phase: Function) -> None:
        super().__init__()
        self.equilibrium, self.model = equilibrium, equilibrium.model
        model, spaces = self.model, self.model.spaces
        self._solved: np.ndarray | None = None
        with stop_annotating():
            self._state = Function(spaces.displacement), Function(spaces.modes)
            self._adjoint = Function(spaces.displacement), Function(spaces.modes)
            self._phase_derivatives = []
            for case in range(len(model.weights)):
                lagrangian = model.mechanical_form(case, model.phase, *self._state)
                along = sum(map(derivative, [lagrangian] * 2, self._state, self._adjoint))
                self._phase_derivatives.append(assembler(derivative(along, model.phase)))
            values = self._solve(phase)
        self.states = list(zip(values[::2], values[1::2], strict=True))
        self.add_dependency(phase)
        get_working_tape().add_block(self)
        for value in values:
            self.add_output(value.create_block_variable())

    def _move_to(self, phase: Function) -> None:
        """Several functionals replay this block at one phase; only the first pays for a solve."""
        model, values = self.model, phase.dat.data_ro
        same = all(np.array_equal(values, other) for other in (self._solved, model.phi))  # type: ignore[arg-type]
        if model.total(not same):
            self._solved = None
            model.set_whole_phase(values)
            self.equilibrium.solve()
            self._solved = values.copy()

    def forget(self) -> None:
        self._solved = None

    def _solve(self, phase: Function) -> list[Function]:
        self._move_to(phase)
        recover = self.model.condensation.recover
        return [f for u in self.model.displacements for f in (u.copy(deepcopy=True), recover(u))]

    def prepare_recompute_component(self, inputs: list[Function], _: Any) -> list[Function]:
        return self._solve(inputs[0])

    def recompute_component(
        self, inputs: Any, variable: Any, index: int, prepared: Any
    ) -> Function:
        return prepared[index]

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *_: Any) -> Cofunction:
        """Solve L_xx a = −J_x for x = (u, σ, ε), then take L_φx a."""
        model, condensation = self.model, self.model.condensation
        self._move_to(inputs[0])
        gradient = Cofunction(model.spaces.phase.dual())
        displacement, modes = self._adjoint
        outputs = [output.saved_output for output in self.get_outputs()]
        for case, phase_derivative in enumerate(self._phase_derivatives):
            by_displacement, by_modes = adj_inputs[2 * case : 2 * case + 2]
            if by_displacement is None and by_modes is None:
                continue
            if by_modes is None:
                by_modes = Cofunction(model.spaces.modes.dual())
            force = condensation.respond(displacement.zero(), by_modes)[1]
            if by_displacement is not None:
                force = force + by_displacement.dat.data_ro
            displacement.dat.data[:] = self._respond(force, case)
            modes.assign(condensation.respond(displacement, by_modes)[0])
            for state, value in zip(self._state, outputs[2 * case :], strict=False):
                state.assign(value)
            gradient.dat.data[:] += phase_derivative().dat.data_ro
        return gradient

    def _respond(self, force: np.ndarray, case: int) -> np.ndarray:
        """Compliance is its own adjoint: a multiple of the load needs no second solve."""
        model = self.model
        load, force = model.forces()[case] * model.free, force * model.free
        size = model.total(load * load)
        if size and not model.mechanical_terms:
            factor = model.total(force * load) / size
            if model.total((force - factor * load) ** 2) <= 1e-24 * factor**2 * size:
                return factor * model.u[case]
        return self.equilibrium.respond(force)


class IntegralBlock(Block):
    """An integral of functions on the tape, differentiated by UFL.

    Firedrake's annotated `assemble` analyses the form again at every replay, which takes
    several times as long as the solve on a 2D mesh.
    """

    def __init__(self, form: Form, variables: list[Function]) -> None:
        super().__init__()
        with stop_annotating():
            used = [variable for variable in variables if variable in form.coefficients()]
            self._slots = [variable.copy(deepcopy=True) for variable in used]
            form = replace(form, dict(zip(used, self._slots, strict=True)))
            self._value = assembler(form)
            self._derivatives = [assembler(derivative(form, slot)) for slot in self._slots]
            self.result = AdjFloat(self._value())
        for variable in used:
            self.add_dependency(variable)
        get_working_tape().add_block(self)
        self.add_output(self.result.block_variable)

    def _load(self, inputs: list[Function], *_: Any) -> None:
        for slot, value in zip(self._slots, inputs, strict=True):
            value.dat.copy(slot.dat)

    prepare_recompute_component = prepare_evaluate_adj = _load

    def recompute_component(self, *_: Any) -> AdjFloat:
        return AdjFloat(self._value())

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, variable: Any, index: int, prepared: Any
    ) -> Cofunction:
        gradient = self._derivatives[index]().copy(deepcopy=True)
        gradient.dat.data[:] *= float(adj_inputs[0])
        return gradient
