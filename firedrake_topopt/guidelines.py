"""The solid body's solution, and the parameters that follow from it."""

from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ProblemError, SolverError
from .extensions import Extensions
from .linear.equilibrium import Equilibrium
from .model import Model
from .parallel import largest
from .problem import Problem
from .problem.tables import VOLUME_CONSTRAINT, VOLUME_MINIMIZATION

WIDTH_PER_CELL = 0.6  # the paper's 2D cantilever has this ratio of γ to h
PENALTY_PER_VISCOSITY = 1e5
OVERSHOOT = 1e-4  # how far the most strained node of the solid may push the phase beyond 1
WARM_UP_STEPS = {"accelerated": 70, "tao": 30}
DEFAULT_TOLERANCE = {"accelerated": 1e-2, "sand": 1e-3, "nand": 1e-2}


@dataclass(frozen=True)
class Solid:
    """The body with φ = 1 everywhere."""

    compliance: float
    energy_rate: float  # ē, the volume average of ½ C′(1) ε:ε
    peak_energy_rate: float
    slope: float  # f′(1)/f(1) of the stiffness law
    mean_displacement: float  # the scale of the Allen-Cahn error
    total_force: list[float]


def solve_solid(model: Model, equilibrium: Equilibrium, cell_size: float) -> Solid:
    """Expects the model as it was built, before any region is emptied."""
    equilibrium.solve()
    elements = [model.condensation.residual(displacement) for displacement in model.displacements]
    rates = -np.dot(model.weights, [element.by_phase for element in elements])
    stored = -np.dot(model.weights, [element.value for element in elements])
    # In cells far smaller than the interface, the gradient term holds the phase down.
    masses = model.masses.clip((cell_size / 4) ** model.spaces.dimension)
    solid = Solid(
        compliance=model.compliance(),
        energy_rate=model.total(rates) / model.volume,
        peak_energy_rate=largest(model.comm, rates / masses),
        slope=model.total(rates) / stored if stored > 0 else 1.0,
        mean_displacement=model.mean_length(model.u),
        total_force=resultant(model),
    )
    if not isfinite(solid.compliance + solid.energy_rate):
        raise SolverError("the solid body's solution is not finite; rescale the units")
    if solid.energy_rate <= 0:
        raise ProblemError(
            "load: the solid body gains no stiffness from more material; "
            "check that the loads strain it and that the stiffness law rises at 1"
        )
    return solid


def resultant(model: Model) -> list[float]:
    """The sum of all loads at the present phase, without weights or scatter."""
    cases = zip(model.conditions.cases, model.forces(), strict=True)
    forces = sum((force for case, force in cases if not case.is_scatter), 0.0 * model.free)
    return [model.thickness * model.total(component) for component in np.transpose(forces)]


def needs_nesting(problem: Problem, extensions: Extensions) -> bool:
    """Whether anything but compliance is asked for, which takes an adjoint."""
    own = extensions.objective is not None or extensions.constraints
    return bool(own or problem.limit or problem.design.objective != "compliance")


def choose_strategy(problem: Problem, extensions: Extensions) -> tuple[str, str | None]:
    """The strategy and NAND's optimizer. Refuses those that cannot do what is asked."""
    solver, nested = problem.solver, needs_nesting(problem, extensions)
    strategy = solver.strategy or ("nand" if nested else "accelerated")
    optimizer = solver.optimizer or ("tao" if nested else "staggered")
    if nested and (strategy, optimizer) != ("nand", "tao"):
        key, name = ("strategy", strategy) if strategy != "nand" else ("optimizer", optimizer)
        raise ProblemError(
            f'solver.{key}: "{name}" minimises compliance only; other objectives, limits and '
            'constraints need strategy = "nand" with optimizer = "tao"'
        )
    return strategy, optimizer if strategy == "nand" else None


def choose_linear_solver(problem: Problem, dimension: int, nodes: int) -> str:
    most_nodes = {2: 10_000, 3: 3000}[dimension]
    return problem.solver.linear_solver or ("direct" if nodes <= most_nodes else "iterative")


def derive_parameters(model: Model, solid: Solid, cell_size: float, preset: str) -> dict[str, Any]:
    """Every [design] and [solver] value as it will be used."""
    design, solver = model.problem.design, model.problem.solver
    strategy, optimizer = choose_strategy(model.problem, model.extensions)
    volume_cost = None
    if not design.constrains_volume:
        # The paper's estimate v = ē/(κv + ē), solved for κv.
        estimate = solid.energy_rate * (1 / (design.volume_fraction or 0.5) - 1)
        volume_cost = design.volume_cost or estimate
    # A stress limit needs a smoother outline.
    width = design.interface_width or WIDTH_PER_CELL * cell_size * (
        2 if model.problem.limits_stress else 1
    )
    perimeter_cost = design.perimeter_cost or width * (volume_cost or solid.energy_rate)
    penalty = max(
        PENALTY_PER_VISCOSITY * perimeter_cost / width, solid.peak_energy_rate / OVERSHOOT
    )
    start = design.volume_fraction if model.holds_volume else 1.0
    warm_up = 0
    if (optimizer or strategy) in WARM_UP_STEPS:
        fresh = 0 if isinstance(design.initial, Path) else WARM_UP_STEPS[optimizer or strategy]
        warm_up = fresh if solver.warm_up_steps is None else solver.warm_up_steps
    return {
        **design.model_dump(mode="json"),
        **solver.model_dump(mode="json"),
        "formulation": VOLUME_CONSTRAINT if design.constrains_volume else VOLUME_MINIMIZATION,
        **dict(
            zip(("stiffness_law", "stiffness_exponent"), model.problem.stiffness_law, strict=True)
        ),
        "volume_cost": volume_cost,
        "interface_width": width,
        "perimeter_cost": perimeter_cost,
        "bound_penalty": design.bound_penalty or penalty,
        **({"initial": start} if design.initial is None else {}),
        "strategy": strategy,
        "optimizer": optimizer,
        "tolerance": solver.tolerance or DEFAULT_TOLERANCE[strategy],
        "linear_solver": preset,
        "warm_up_steps": warm_up,
    }


def apply_parameters(model: Model, parameters: dict[str, Any]) -> None:
    for name, constant in vars(model.costs).items():
        constant.assign(parameters.get(name) or 0.0)
    model.viscosity = parameters["perimeter_cost"] / parameters["interface_width"]
