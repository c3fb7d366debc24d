"""A problem that is ready for a strategy."""

from dataclasses import dataclass
from typing import Any

from .estimates import GIB
from .extensions import Extensions
from .guidelines import Solid
from .linear.equilibrium import Equilibrium
from .mesh.conditions import Conditions
from .mesh.geometry import Geometry
from .model import Model
from .parameters import Parameters
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Setup:
    problem: Problem
    extensions: Extensions
    model: Model
    equilibrium: Equilibrium
    solid: Solid
    parameters: Parameters
    geometry: Geometry  # whole, and on rank 0 only, as is the next
    conditions: Conditions
    cells: int
    cell_size: float
    estimated_bytes: float
    estimated_seconds: float
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `check` reports."""
        body = self.model.body
        return {
            "solid_compliance": self.solid.compliance,
            "energy_rate": self.solid.energy_rate,
            "total_force": self.solid.total_force,
            "volume": body.volume * body.thickness,
            "cells": self.cells,
            "nodes": body.spaces.phase.dim(),
            "cell_size": self.cell_size,
            "estimated_memory_gib": self.estimated_bytes / GIB,
            "estimated_seconds": round(self.estimated_seconds),
            "parameters": self.parameters.stored(),
            "warnings": self.warnings,
        }
