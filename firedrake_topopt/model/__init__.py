"""A problem on its distributed mesh, in parts that have one job each."""

from copy import copy

from firedrake import Constant, min_value
from ufl.core.expr import Expr

from ..extensions import Extensions
from ..formulations import Lagrangian
from ..materials import share
from ..mesh.conditions import Conditions
from ..mesh.distributed import Domain
from ..problem import Problem
from .assembly import assembler
from .body import Body
from .material import EasedLaw, PlainLaw, elasticity_of
from .mechanics import Mechanics
from .phase_energy import PhaseEnergy
from .shares import Shares, SharesInside
from .state import Snapshot, State

__all__ = ["Body", "Mechanics", "Model", "PhaseEnergy", "Snapshot", "State", "assembler"]
_VOIDS = (1e-6, 1e-4)  # the stiffness around a part, and more for quick solves while it is sized
_EROSION = 0.08  # of the level


class Model:
    """Builds the parts and joins them. Arrays hold the nodes that this rank owns."""

    penalty: Constant  # of a part's model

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
        self.body = Body(domain, conditions, problem.mesh, problem.main_material, plane, on_grid)
        self._elasticity = elasticity_of(self.body, extensions.elasticity)
        self._terms, self._on_grid = extensions.terms, on_grid
        law = EasedLaw.of(problem, extensions.stiffness_law)
        self._join(law, Shares(self.body), problem.design.holds_volume)
        own = {
            "an elasticity": extensions.elasticity is not None,
            "terms": self.mechanics.has_own_terms,
        }
        self.own_mechanics = " and ".join(name for name, given in own.items() if given)

    def _join(self, law: EasedLaw, shares: Shares, holds_volume: bool) -> None:
        body, self.law, of_part = self.body, law, isinstance(shares, SharesInside)
        self.lagrangian = Lagrangian(
            body.spaces,
            law,
            self._elasticity,
            body.loads(of_part),
            body.density(body.springs),
            self._terms,
            stress_unit=body.material.young_modulus,
            of_part=of_part,
        )
        self.state = State(body, self.lagrangian.costs, holds_volume, shares)
        self.mechanics = Mechanics(self.lagrangian, law, self.state, self._on_grid)
        self.phase_energy = PhaseEnergy(self.lagrangian, self.state, self._on_grid)

    def of_part(self) -> "Model":
        """The same body, with a phase whose level ½ is the surface of a solid part.

        With its `penalty` at 1, what is grey or thin is softer than its share; above, more so.
        """
        part, law = copy(self), self.law.final
        part.penalty = penalty = Constant(0.0)

        def inside(level: Expr) -> Expr:
            mild = min_value(penalty, 1)
            solid, void = share(level - _EROSION * penalty), _VOIDS[0] + mild * _VOIDS[1]
            return law(0 * level + 1) * (void + (1 - void) * solid * (1 + mild * (solid - 1)))

        part._join(PlainLaw(inside), SharesInside(self.body), holds_volume=False)
        return part

    def compliance(self) -> float:
        """Programs reach this through `reduced_functional(...).model`."""
        return self.mechanics.compliance()
