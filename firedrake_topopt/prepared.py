"""A problem that is ready for a strategy."""

from dataclasses import dataclass, replace
from typing import Any

from .eigen.spectra import Spectra
from .estimates import GIB, Job
from .extensions import Extensions
from .guidelines import Solid
from .linear.equilibrium import Equilibrium
from .manufacturing.shaper import Shaper
from .model import Model
from .parameters import Parameters
from .placement import Whole
from .problem import Problem


@dataclass(frozen=True, kw_only=True)
class Setup:
    problem: Problem
    extensions: Extensions
    model: Model
    equilibrium: Equilibrium
    spectra: Spectra
    solid: Solid
    solid_modes: dict[str, list[float]]
    parameters: Parameters
    whole: Whole | None  # on rank 0, unless the mesh is a box
    cells: int
    cell_size: float
    job: Job
    warnings: list[str]
    shaper: Shaper | None = None  # of the manufacturing rules

    def of_part(self) -> "Setup":
        """With the model of a solid part, which starts from the present state."""
        model = self.model.of_part()
        model.state.restore(self.model.state.snapshot()._replace(multiplier=0.0))
        equilibrium = self.equilibrium.like(model.mechanics)
        spectra = Spectra.of(self.problem, model, equilibrium)
        for key, spectrum in spectra.items():
            spectrum.pairs = self.spectra[key].pairs
        return replace(self, model=model, equilibrium=equilibrium, spectra=spectra)

    def summary(self) -> dict[str, Any]:
        """What `check` reports."""
        body = self.model.body
        return {
            "solid_compliance": self.solid.compliance,
            **{f"solid_{name}": values for name, values in self.solid_modes.items()},
            "energy_rate": self.solid.energy_rate,
            "total_force": self.solid.total_force,
            "volume": body.volume * body.thickness,
            "cells": self.cells,
            "nodes": body.spaces.phase.dim(),
            "cell_size": self.cell_size,
            "estimated_memory_gib": self.job.bytes / GIB,
            "estimated_seconds": round(self.job.seconds),
            "parameters": self.parameters.stored(),
            "warnings": self.warnings,
        }
