"""A problem on its distributed mesh: the unknowns, the Lagrangian, and its derivatives."""

import logging
from collections.abc import Callable
from dataclasses import fields as dataclass_fields
from functools import cached_property, partial
from typing import Any, NamedTuple

import firedrake
import numpy as np
import ufl
from firedrake import Constant, Function, TestFunction, TrialFunction, assemble, derivative
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from ufl.core.expr import Expr

from . import formulations, materials
from .elements.condensation import Condensation
from .elements.generic import FormCondensation
from .elements.kernels import TunedCondensation
from .elements.spaces import Spaces
from .errors import ProblemError
from .extensions import Extensions
from .formulations import Costs, Fields
from .mesh.conditions import Conditions
from .mesh.distributed import Domain
from .parallel import total
from .problem import Problem

log = logging.getLogger(__name__)


class Mechanics(NamedTuple):
    """The Lagrangian's terms in displacement, stress and strain, weighted over the load cases."""

    value: float  # half the compliance, at equilibrium
    by_phase: np.ndarray
    imbalance: list[np.ndarray]  # of the nodal forces, per case and unweighted


def assembler(form: ufl.Form, **options: Any) -> Callable[[], Any]:
    """Assembles again and again into one tensor, without analysing the form anew."""
    engine = get_assembler(form, **options)
    return partial(engine.assemble, tensor=engine.allocate() if form.arguments() else None)


class Model:
    """Arrays hold the nodes that this rank owns. In 2D, all is per unit thickness."""

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        conditions: Conditions,
        extensions: Extensions,
        plane: str = "strain",
    ) -> None:
        """`plane` holds where the problem gives none."""
        self.problem, self.domain, self.conditions = problem, domain, conditions
        self.extensions = extensions
        self.comm = domain.mesh.comm
        self.spaces = spaces = Spaces(domain.mesh, problem.mesh.element == "patch-exact")
        self.thickness = problem.mesh.thickness or 1.0
        self.plane = (problem.mesh.plane or plane) if spaces.dimension == 2 else None
        self.weights = [case.weight for case in conditions.cases]
        self.free = ~conditions.fixed
        self.movable = np.isnan(conditions.kept)

        self.phase = Function(spaces.phase, name="phase").assign(1)
        self.displacements = [Function(spaces.displacement) for _ in conditions.cases]
        self.costs = Costs(*(Constant(0.0) for _ in dataclass_fields(Costs)))
        self.viscosity = 0.0  # τ = κφ/γ: pseudo-time is counted in the paper's T_φ
        self.masses = assemble(TestFunction(spaces.phase) * spaces.dx).dat.data_ro
        self.nodal_masses = assemble(TestFunction(spaces.phase) * spaces.nodal_dx).dat.data_ro
        self.volume = self.total(self.masses)

        name, exponent = problem.stiffness_law
        self.final_law = extensions.stiffness_law or partial(
            materials.LAWS[name], exponent=exponent, void=problem.design.void_stiffness
        )
        self.easing, self.mild_exponent = Constant(0.0), Constant(1.0)
        self.elasticity = self._elasticity()
        self._sort_terms()
        self.condensation = self._condensation()
        self.condensation.refresh()

    def total(self, values: np.ndarray | float) -> float:
        return total(self.comm, values)

    def _elasticity(self) -> Any:
        given, material = self.extensions.elasticity, self.problem.material
        size = len(materials.VOIGT[self.spaces.dimension])
        if given is None:
            return materials.isotropic(material.young_modulus, material.poisson_ratio, self.plane)
        if callable(given):
            matrix = ufl.as_matrix(given(ufl.SpatialCoordinate(self.domain.mesh)))
            if matrix.ufl_shape == (size, size):
                return matrix
        elif np.shape(matrix := np.array(given, dtype=float)) == (size, size):
            symmetric = abs(matrix - matrix.T).max() <= 1e-9 * abs(matrix).max()
            if symmetric and np.linalg.eigvalsh(matrix).min() > 0:
                return matrix
        raise ProblemError(
            f"elasticity: expected a symmetric positive definite {size} x {size} Voigt matrix"
        )

    def _sort_terms(self) -> None:
        self.phase_terms: list[formulations.Term] = []
        self.mechanical_terms: list[formulations.Term] = []
        for term in self.extensions.terms:
            state = Function(self.spaces.displacement), Function(self.spaces.modes)
            form = term(self.fields(self.phase, *state))
            if not isinstance(form, ufl.Form) or form.arguments():
                raise ProblemError("terms: each must return an integral, such as f.phase * f.dx")
            mechanical = set(state) & set(form.coefficients())
            (self.mechanical_terms if mechanical else self.phase_terms).append(term)

    def _condensation(self) -> Condensation:
        free = Function(self.spaces.displacement)
        free.dat.data[:] = self.free
        if isinstance(self.elasticity, np.ndarray) and not self.mechanical_terms:
            return TunedCondensation(self.spaces, self.phase, self.law, self.elasticity, free)
        cause = "terms in the displacement, stress or strain"
        log.info(
            "The tuned kernel cannot serve %s: condensing the UFL form instead, which is slower.",
            cause if self.mechanical_terms else "an elasticity that varies in space",
        )
        form = partial(self.element_form, self.phase)
        return FormCondensation(self.spaces, self.phase, form, free)

    def law(self, phase: Expr) -> Expr:
        """The problem's law, or while `easing` is above 0, a milder one that leads up to it."""
        return materials.eased(self.final_law, phase, self.easing, self.mild_exponent)

    # The Lagrangian in UFL

    def fields(self, phase: Expr, displacement: Expr, modes: Expr) -> Fields:
        spaces = self.spaces
        return Fields(phase, displacement, spaces.stress(modes), spaces.strain(modes), spaces.dx)

    def density(self, nodal: np.ndarray) -> Function:
        """The field whose integral over `nodal_dx` gives these nodal amounts."""
        field = Function(self.spaces.displacement if nodal.ndim > 1 else self.spaces.phase)
        field.dat.data[:] = (nodal.T / self.nodal_masses).T
        return field

    def element_form(self, phase: Expr, displacement: Expr, modes: Expr) -> ufl.Form:
        fields = self.fields(phase, displacement, modes)
        uniform = isinstance(self.elasticity, np.ndarray)
        elasticity = Constant(self.elasticity) if uniform else self.elasticity
        form = formulations.hu_washizu(fields, self.law, elasticity)
        return sum((term(fields) for term in self.mechanical_terms), form)

    def work_form(self, case: int, fields: Fields) -> ufl.Form:
        loads = self.conditions.cases[case]
        forces = (self.density(f / self.thickness) for f in (loads.force, loads.body_force))
        return formulations.work(fields, *forces) * self.spaces.nodal_dx

    def mechanical_form(self, case: int, phase: Expr, displacement: Expr, modes: Expr) -> ufl.Form:
        """One load case's part of the Lagrangian."""
        springs = self.density(self.conditions.springs / self.thickness)
        return (
            self.work_form(case, self.fields(phase, displacement, modes))
            - formulations.spring_energy(displacement, springs) * self.spaces.nodal_dx
            + self.element_form(phase, displacement, modes)
        )

    def smooth_phase_form(self, phase: Expr) -> ufl.Form:
        """The phase's own part of the Lagrangian, but for the bound penalty."""
        form = formulations.smooth_phase_terms(phase, self.costs, self.spaces.dx)
        for term in self.phase_terms:
            unused = Function(self.spaces.displacement), Function(self.spaces.modes)
            form += term(self.fields(phase, *unused))
        return form

    def phase_form(self, phase: Expr) -> ufl.Form:
        penalty = formulations.bound_term(phase, self.costs, self.spaces.nodal_dx)
        return self.smooth_phase_form(phase) + penalty

    # The present state

    @property
    def phi(self) -> np.ndarray:
        return self.phase.dat.data_ro.copy()

    def set_phase(self, values: np.ndarray | float) -> None:
        self.set_whole_phase(np.where(self.movable, values, self.conditions.kept))

    def set_whole_phase(self, values: np.ndarray) -> None:
        """Also in the kept regions."""
        self.phase.dat.data[:] = values
        self.condensation.refresh()

    @property
    def u(self) -> np.ndarray:
        """Indexed [case, node, direction]."""
        return np.array([displacement.dat.data_ro for displacement in self.displacements])

    def set_displacements(self, values: np.ndarray) -> None:
        for displacement, value in zip(self.displacements, values, strict=True):
            displacement.dat.data[:] = value

    @property
    def multiplier(self) -> float:
        return float(self.costs.multiplier)

    @property
    def holds_volume(self) -> bool:
        return self.problem.design.constrains_volume or self.problem.design.match_volume

    def volume_fraction(self) -> float:
        return self.total(self.masses * self.phi) / self.volume

    def volume_excess(self, phi: np.ndarray) -> float:
        """∫(φ − v̄), the constraint's residual."""
        return self.total(self.masses * phi) - float(self.costs.volume_fraction) * self.volume

    def forces(self) -> list[np.ndarray]:
        phi = self.phase.dat.data_ro[:, None]
        return [(c.force + phi * c.body_force) / self.thickness for c in self.conditions.cases]

    def case_compliances(self) -> list[float]:
        """Of the whole thickness, as results report them."""
        works = zip(self.forces(), self.u, strict=True)
        return [self.thickness * self.total(force * u) for force, u in works]

    def compliance(self) -> float:
        return float(np.dot(self.weights, self.case_compliances()))

    def mean_length(self, vectors: np.ndarray) -> float:
        """The volume average of ‖v‖, summed over the load cases."""
        return self.total(np.linalg.norm(vectors, axis=-1) @ self.masses) / self.volume

    # Values and derivatives at that state

    def mechanics(self) -> Mechanics:
        value, by_phase, imbalance = 0.0, np.zeros_like(self.masses), []
        for case, force, displacement in zip(
            self.conditions.cases, self.forces(), self.displacements, strict=True
        ):
            element, u = self.condensation.residual(displacement), displacement.dat.data_ro
            springs = self.conditions.springs / self.thickness * u
            value += case.weight * (element.value + self.total((force - springs / 2) * u))
            weight_work = (case.body_force * u).sum(axis=1) / self.thickness
            by_phase += case.weight * (element.by_phase + weight_work)
            imbalance.append((element.by_displacement + force - springs) * self.free)
        return Mechanics(value, by_phase, imbalance)

    @cached_property
    def _phase_assemblers(self) -> dict[str, Callable[[], Any]]:
        residual = derivative(self.smooth_phase_form(self.phase), self.phase)
        return {"value": assembler(self.phase_form(self.phase)), "residual": assembler(residual)}

    @cached_property
    def _phase_tangent(self) -> Callable[[], Any]:
        form = self.smooth_phase_form(self.phase)
        return assembler(derivative(derivative(form, self.phase), self.phase), mat_type="aij")

    def phase_energy(self) -> float:
        """The phase's own terms, without the multiplier's."""
        constraint = self.multiplier * self.volume_excess(self.phase.dat.data_ro)
        return float(self._phase_assemblers["value"]()) - constraint

    def smooth_phase_residual(self) -> np.ndarray:
        return self._phase_assemblers["residual"]().dat.data_ro.copy()

    def smooth_phase_tangent(self) -> PETSc.Mat:
        return self._phase_tangent().petscmat

    @cached_property
    def mass_matrix(self) -> PETSc.Mat:
        space = self.spaces.phase
        return assemble(TrialFunction(space) * TestFunction(space) * self.spaces.dx).petscmat

    @cached_property
    def laplacian(self) -> PETSc.Mat:
        trial, test = TrialFunction(self.spaces.phase), TestFunction(self.spaces.phase)
        form = firedrake.inner(firedrake.grad(trial), firedrake.grad(test)) * self.spaces.dx
        return assemble(form).petscmat

    @property
    def bound_stiffness(self) -> np.ndarray:
        """The penalty's second derivative at nodes that are out of bounds."""
        return float(self.costs.bound_penalty) * self.nodal_masses
