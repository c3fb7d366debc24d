"""The smooth lowest frequency or buckling factor on pyadjoint's tape."""

from typing import Any, NoReturn

import numpy as np
from firedrake import Cofunction, Constant, Function
from pyadjoint import AdjFloat, Block, get_working_tape, stop_annotating

from ..constants import number
from ..eigen.spectra import Spectrum
from ..errors import ProblemError
from .tape import DisplacementBlock


class SpectrumBlock(Block):
    """A factor times a power of it. It depends on the phase, and buckling on a case's modes too."""

    def __init__(
        self,
        spectrum: Spectrum,
        equilibrium: DisplacementBlock,
        phase: Function,
        power: float,
        factor: Constant,
    ) -> None:
        super().__init__()
        self._spectrum, self._equilibrium = spectrum, equilibrium
        self._power, self._factor = power, factor
        with stop_annotating():
            self.result = self.recompute_component([phase])
        self.add_dependency(phase)
        if spectrum.operator.case is not None:
            self.add_dependency(equilibrium.states[spectrum.operator.case][1])
        get_working_tape().add_block(self)
        self.add_output(self.result.block_variable)

    def recompute_component(self, inputs: list[Function], *_: Any) -> AdjFloat:
        self._equilibrium.move_to(inputs[0])
        return AdjFloat(number(self._factor) * self._spectrum.smooth_lowest() ** self._power)

    def _gradients(self, inputs: list[Function], *_: Any) -> list[np.ndarray]:
        factor = self._power * float(self.recompute_component(inputs))
        return [factor * gradient for gradient in self._spectrum.gradients()]

    def prepare_evaluate_adj(self, inputs: list[Function], *_: Any) -> list[np.ndarray]:
        return self._gradients(inputs)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, variable: Any, index: int, prepared: Any
    ) -> Cofunction:
        gradient = Cofunction(inputs[index].function_space().dual())
        gradient.dat.data[:] = float(adj_inputs[0]) * prepared[index]
        return gradient

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> AdjFloat:
        parts, total = (
            zip(self._gradients(inputs), tlm_inputs, strict=True),
            self._equilibrium.body.total,
        )
        return AdjFloat(
            sum(total(g * change.dat.data_ro) for g, change in parts if change is not None)
        )

    def evaluate_hessian_component(self, *_: Any) -> NoReturn:
        raise ProblemError(
            "solver: frequencies and buckling factors have no second derivatives here; "
            "use a method that needs none"
        )
