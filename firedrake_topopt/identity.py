"""What a checkpoint keeps of its problem, so that no other problem can resume from it."""

from hashlib import sha256
from math import isclose
from typing import Any

import numpy as np

from .placement import Whole
from .prepared import Setup
from .problem.files import with_settings


def fingerprints(setup: Setup) -> dict[str, str]:
    """Stored runs hold these very hashes: a new key of a table may enter only when it is set."""
    problem, extensions = setup.problem, setup.extensions
    tables = problem.model_dump(mode="json")
    tables["mesh"].pop("file")
    for key, where in problem.selections.items():  # the folder may have moved
        tables = (
            with_settings(tables, {f"{key}.where.file": where.file.name}) if where.file else tables
        )
    parts = {
        **{name: tables[name] for name in tables if name not in ("design", "solver", "output")},
        **(_arrays(setup.whole) if setup.whole else {}),  # a box's follow from the tables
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


def _arrays(whole: Whole) -> dict[str, bytes]:
    geometry, conditions = whole.geometry, whole.conditions
    cells = geometry.cells[np.lexsort(np.sort(geometry.cells, axis=1).T)]
    return {
        "mesh's nodes": geometry.points.tobytes(),
        "mesh's cells": np.sort(cells, axis=1).astype(np.int64).tobytes(),
        **({} if geometry.materials is None else {"materials": geometry.materials.tobytes()}),
        "supports": conditions.fixed.tobytes(),
        "kept regions": np.nan_to_num(conditions.kept, nan=-1).tobytes(),
    }


def places(setup: Setup) -> dict[str, list[float]]:
    """Where loads and the like act, as sums with scrambled weights: hashes mind round-off."""

    def scrambled(values: np.ndarray) -> float:
        return float(
            abs(values + abs(values) / 2).ravel() @ (2 + np.sin(np.arange(values.size) ** 2.0))
        )

    if not setup.whole:
        return {}
    conditions = setup.whole.conditions
    arrays = {
        "loads": [force for case in conditions.cases for force in (case.force, case.body_force)],
        "springs": [conditions.springs],
        "port": [conditions.port],
        "limits": conditions.limit_shares,
    }
    if conditions.skew is not None:
        arrays["skew supports"] = [conditions.skew]
    if conditions.point_masses is not None:
        arrays["masses"] = [conditions.point_masses]
    if conditions.is_driven:
        arrays["displacements"] = [c.motion for c in conditions.cases if c.motion is not None]
    return {f"the place of its {name}": list(map(scrambled, some)) for name, some in arrays.items()}


def alike(first: Any, second: Any, tolerance: float = 1e-5) -> bool:
    """Derived values differ in their last digits from one number of ranks to another."""
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return all(alike(a, b, tolerance) for a, b in zip(first, second, strict=True))
    if isinstance(first, float) and isinstance(second, float):
        return isclose(first, second, rel_tol=tolerance)
    return bool(first == second)
