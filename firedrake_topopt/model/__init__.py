"""A problem on its distributed mesh, in parts that have one job each."""

from ..extensions import Extensions
from ..formulations import Lagrangian
from ..mesh.conditions import Conditions
from ..mesh.distributed import Domain
from ..problem import Problem
from .assembly import assembler
from .body import Body
from .material import EasedLaw, elasticity_of
from .mechanics import Mechanics
from .phase_energy import PhaseEnergy
from .state import Snapshot, State

__all__ = ["Body", "Mechanics", "Model", "PhaseEnergy", "Snapshot", "State", "assembler"]


class Model:
    """Builds the parts and joins them. Arrays hold the nodes that this rank owns."""

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        conditions: Conditions,
        extensions: Extensions,
        plane: str = "strain",
        on_grid: bool = False,
    ) -> None:
        """`plane` holds where the problem gives none. `on_grid` asks for a grid's own kernels."""
        self.body = body = Body(domain, conditions, problem.mesh, problem.material, plane, on_grid)
        self.law = EasedLaw.of(problem, extensions.stiffness_law)
        self.lagrangian = Lagrangian(
            body.spaces,
            self.law,
            elasticity_of(body, extensions.elasticity),
            body.loads(),
            body.density(body.springs),
            extensions.terms,
            stress_unit=problem.material.young_modulus,
        )
        self.state = State(body, self.lagrangian.costs, problem.design.holds_volume)
        self.mechanics = Mechanics(self.lagrangian, self.law, self.state, on_grid)
        self.phase_energy = PhaseEnergy(self.lagrangian, self.state, on_grid)

    def compliance(self) -> float:
        """Programs reach this through `reduced_functional(...).model`."""
        return self.state.compliance()
