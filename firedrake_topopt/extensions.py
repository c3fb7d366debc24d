"""What a user can add from Python, beyond a problem file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from firedrake import DirichletBC, MeshGeometry
from mpi4py import MPI

from .errors import ProblemError
from .formulations import Term
from .materials import Law


@dataclass(frozen=True)
class Constraint:
    """The integral `form(fields)` stays at or below `upper`, in every load case."""

    form: Term
    upper: float
    name: str = "constraint"


@dataclass(frozen=True, kw_only=True)
class Extensions:
    """The keyword arguments of `optimize`, `check`, `reduced_functional` and `monolithic_system`.

    Attributes:
        mesh: A Firedrake mesh, in place of the problem's box or file.
        bcs: Homogeneous supports on that mesh, or a function from the displacement space to them.
        stiffness_law: f(φ) as a UFL expression.
        elasticity: The solid's Voigt matrix: an array, or a function from the coordinates to UFL.
        terms: Further terms of the Lagrangian.
        objective: What to minimise in place of half the compliance.
        constraints: Inequality constraints.
    """

    mesh: MeshGeometry | None = None
    bcs: Sequence[DirichletBC] | Callable[[Any], Sequence[DirichletBC]] = ()
    stiffness_law: Law | None = None
    elasticity: Any = None
    terms: Sequence[Term] = ()
    objective: Term | None = None
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        for name in ("terms", "constraints"):
            if not isinstance(getattr(self, name) or (), Iterable):
                raise ProblemError(f"{name}: is a list, even of one")

    @property
    def speak_of_the_phase(self) -> bool:
        return bool(self.terms or self.objective or self.constraints)

    def communicator(self, given: MPI.Comm | None) -> MPI.Comm:
        return self.mesh.comm if self.mesh is not None else given or MPI.COMM_WORLD
