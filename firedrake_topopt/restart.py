"""A run's whole state, into its checkpoint and out of it."""

from dataclasses import asdict
from hashlib import sha256
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ProblemError
from .guidelines import apply_parameters
from .output.checkpoint import Checkpoint
from .parallel import from_root, together
from .preparation import Setup
from .solvers.loop import Position
from .solvers.strategy import Strategy

# These say when to stop and how to solve linear systems; a resumed run may change them.
_FREE_TO_CHANGE = {
    "tolerance",
    "max_steps",
    "max_time",
    "wall_time",
    "linear_solver",
    "petsc_options",
    "check_memory",
}


class Restart:
    """Saves a run's whole state, and restores it only into the same problem."""

    def __init__(self, folder: Path, setup: Setup) -> None:
        self.checkpoint, self.setup, self.model = Checkpoint(folder), setup, setup.model
        self._identity = from_root(self.model.comm, self._fingerprints)

    def _fingerprints(self) -> dict[str, str]:
        problem, extensions = self.model.problem, self.model.extensions
        geometry, conditions = self.setup.geometry, self.setup.conditions
        cells = geometry.cells[np.lexsort(np.sort(geometry.cells, axis=1).T)]
        tables = problem.model_dump(mode="json")
        tables["mesh"].pop("file")
        parts = {
            **{name: tables[name] for name in tables if name not in ("design", "solver", "output")},
            "mesh's nodes": geometry.points.tobytes(),
            "mesh's cells": np.sort(cells, axis=1).astype(np.int64).tobytes(),
            "supports": conditions.fixed.tobytes(),
            "kept regions": np.nan_to_num(conditions.kept, nan=-1).tobytes(),
            "extensions": (
                len(extensions.terms),
                [constraint.upper for constraint in extensions.constraints],
                extensions.objective is None,
                extensions.stiffness_law is None,
            ),
        }
        return {
            name: sha256(part if isinstance(part, bytes) else repr(part).encode()).hexdigest()[:16]
            for name, part in parts.items()
        }

    def save(self, strategy: Strategy, position: Position) -> None:
        model = self.model
        arrays = {"phase": model.phi, "displacement": model.u.swapaxes(0, 1), **strategy.arrays}
        state = {
            "identity": self._identity,
            "parameters": self.setup.parameters,
            "solid_compliance": self.setup.solid.compliance,
            "symmetry": model.problem.symmetry_planes,
            "thickness": model.thickness,
            "position": asdict(position),
            "counts": asdict(strategy.counts),
            "multiplier": model.multiplier,
            "volume_cost": float(model.costs.volume_cost),
            "strategy": strategy.numbers,
        }
        self.checkpoint.save(model.comm, model.domain.numbers, arrays, state)

    def adopt_parameters(self) -> dict[str, Any]:
        """Refuse another problem's checkpoint; take over the very parameters of this one's."""
        manifest = from_root(self.model.comm, self.checkpoint.manifest)
        stored = {k: v for k, v in manifest["parameters"].items() if k not in _FREE_TO_CHANGE}
        changed = [k for k, v in manifest["identity"].items() if self._identity.get(k) != v]
        if not changed and not _alike(manifest["solid_compliance"], self.setup.solid.compliance):
            changed = ["the solid body's stiffness"]
        changed = changed or [
            k for k, v in stored.items() if not _alike(v, self.setup.parameters[k])
        ]
        if changed:
            raise ProblemError(
                f"{self.checkpoint.folder.parent}: cannot resume a different problem; it differs "
                f"in {', '.join(changed)}. To start from that design, name it in design.initial."
            )
        self.setup.parameters.update(stored)
        apply_parameters(self.model, self.setup.parameters)
        return manifest

    def restore(self, strategy: Strategy, manifest: dict[str, Any]) -> Position:
        model = self.model
        arrays = together(model.comm, lambda: self.checkpoint.load(model.domain.numbers))
        model.set_phase(arrays.pop("phase"))
        model.set_displacements(arrays.pop("displacement").swapaxes(0, 1))
        model.costs.multiplier.assign(manifest["multiplier"])
        model.costs.volume_cost.assign(manifest["volume_cost"])
        vars(strategy.counts).update(manifest["counts"])
        strategy.numbers, strategy.arrays = manifest["strategy"], arrays
        strategy.resume()
        return Position(**manifest["position"])


def _alike(first: Any, second: Any) -> bool:
    """Derived values differ in their last digits from one number of ranks to another."""
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=1e-5)
    return bool(first == second)
