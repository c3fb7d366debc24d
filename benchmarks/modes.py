"""Du and Olhoff's beams, and limits at twice the stiffest part's frequency or buckling factor."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from .processes import launcher, measure, optimise
from .suite_problems import STEEL

RESULTS = Path("results/modes")
_BEAMS = {"pinned": ({"y": 0.5}, 174.7), "clamped": ({}, 456.4)}  # the published best, in rad/s
_PARTS = {
    "column": {
        "mesh": {"size": [40, 160], "cells": [40, 160], "plane": "stress", "thickness": 2},
        "support": [{"where": {"y": 0}}],
        "load": [{"where": {"x": [16, 24], "y": 160}, "force": [0, -5e3]}],
        "design": {"volume_fraction": 0.35},
    },
    "bracket": {
        "mesh": {"size": [120, 40, 60], "cells": [48, 16, 24]},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": {"x": 120, "y": [15, 25], "z": [0, 10]}, "force": [0, 0, -5e3]}],
        "design": {"volume_fraction": 0.15},
    },
}
_LIMITED = {"frequency": "frequencies", "buckling": "buckling_factors"}


def verified(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """With the run's estimate and time. A short run first fills the kernel cache."""
    folder = RESULTS / name
    brief = {"tolerance": 1e9, "warm_up_steps": 2, "sizing_steps": 4, "max_steps": 10}
    optimise(tables | {"solver": brief}, folder, 1)
    run = optimise(tables, folder, 1)
    command = [*launcher(1), "-m", "firedrake_topopt", "verify", folder, "--modes"]
    measure(command, RESULTS / "verify.log")
    found = json.loads((folder / "verification.json").read_text())
    return found | {
        "estimate": run["part"],
        "seconds": run["process_seconds"],
        "steps": run["steps"],
    }


def beam(name: str) -> None:
    place, published = _BEAMS[name]
    tables = {
        "mesh": {"size": [8, 1], "cells": [240, 30], "plane": "stress"},
        "material": {"young_modulus": 1e7, "poisson_ratio": 0.3, "density": 1},
        "support": [{"where": {"x": x} | place} for x in (0, 8)],
        "design": {"objective": "frequency", "volume_fraction": 0.5},
    }
    found = verified(tables, name)
    rate = 2 * math.pi * found["frequencies"][0]
    print(f"{name}: {rate:.1f} rad/s, {rate / published:.3f} of theirs, {found['seconds']:.0f} s")


def limited(name: str, solver: dict[str, float]) -> None:
    tables = _PARTS[name] | {"solver": solver} | {"material": STEEL | {"density": 7.85e-9}}
    plain = verified(tables, name)
    for kind, key in _LIMITED.items():
        limit = 2 * plain[key][0]
        found = verified(tables | {"limit": [{kind: limit}]}, f"{name}-{kind}")
        print(
            f"{name}, {kind} {limit:.4g}: verified {found[key][0] / limit:.3f} of it,",
            f"estimated {found['estimate'][key][0] / limit:.3f};",
            f"compliance {found['compliance'] / plain['compliance']:.3f};",
            f"{found['seconds']:.0f} s over {plain['seconds']:.1f} s, in {found['steps']} steps",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*_BEAMS, *_PARTS])
    parser.add_argument("--tolerance", type=float, help="for the plain and the limited runs alike")
    arguments = parser.parse_args()
    for chosen in arguments.names:
        if chosen in _BEAMS:
            beam(chosen)
        else:
            limited(chosen, {"tolerance": arguments.tolerance} if arguments.tolerance else {})
