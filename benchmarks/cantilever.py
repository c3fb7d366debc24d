"""The paper's cantilever at 40% volume, on any grid."""

from collections.abc import Sequence
from typing import Any

VOLUME_FRACTION = 0.4


def cantilever(cells: Sequence[int]) -> dict[str, Any]:
    """The tables of its problem file, with nothing set that has a default."""
    dimension = len(cells)
    return {
        "mesh": {"size": [2.0, 1.0, 1.0][:dimension], "cells": list(cells)},
        "material": {"young_modulus": 10e9, "poisson_ratio": 0.25},
        "support": [{"where": {"x": 0.0}}],
        "load": [
            {
                "where": {"x": [1.8, 2.0], "xyz"[dimension - 1]: 0.0},
                "traction": [0.0] * (dimension - 1) + [-500e6],
            }
        ],
        "design": {"volume_fraction": VOLUME_FRACTION},
    }
