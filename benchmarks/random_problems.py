"""Seeded, well-posed problems on their defaults: plain, on solids, under rules and under limits."""

import argparse
import logging
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import meshio
import numpy as np

import firedrake_topopt as topopt
from benchmarks.problems import write_bored_block
from firedrake_topopt import apart
from firedrake_topopt.mesh.geometry import box

KINDS = ["plain"] * 100 + ["solid"] * 20 + ["rule"] * 20 + ["limit"] * 20  # by seed


def _mesh(
    random: np.random.Generator, size: np.ndarray, cells: np.ndarray, path: Path
) -> dict[str, Any]:
    """A box; or as a file, graded and perhaps cut into simplices."""
    kind = random.choice(["box", "graded", "simplex"])
    if kind == "box":
        return {"size": size.tolist(), "cells": cells.tolist()}
    grid = box(np.ones(len(size)), cells)
    rate = random.uniform(0.1, 1.5, len(size)) * random.choice([-1, 1], len(size))
    points = np.pad(
        size * np.expm1(rate * grid.points) / np.expm1(rate), [(0, 0), (0, 3 - len(size))]
    )
    name, corners = grid.shape.name, grid.cells
    if kind == "simplex":
        fan = [(1, 2), (2, 3), (3, 7), (7, 4), (4, 5), (5, 1)][: 2 if len(size) == 2 else 6]
        name = "triangle" if len(size) == 2 else "tetra"
        corners = np.vstack([corners[:, [0, *pair, 6][: len(size) + 1]] for pair in fan])
    meshio.Mesh(points, [(name, corners)]).write(path)
    return {"file": str(path)}


def _solid(
    random: np.random.Generator, size: np.ndarray, cells: np.ndarray, path: Path
) -> dict[str, Any]:
    bore = random.uniform([0.4, 0.4, 0.1], [0.6, 0.6, 0.2]) * [size[0] / size[1], 1, 1]
    apart.call(write_bored_block, path, size, bore)
    fill = random.choice(["grid", "grid", "tetrahedra"])
    return {"file": str(path), "cell_size": (size / cells).mean().item(), "fill": str(fill)}


def _rule(random: np.random.Generator, size: np.ndarray, cells: np.ndarray) -> dict[str, Any]:
    rules: list[dict[str, Any]] = [
        {"min_thickness": 3.5 * (size / cells).max().item()},
        {"build": "+y"},
        {"mirror": {"y": size[1].item() / 2}},
        *[{"draw": ["+z", "-z"]}, {"extrude": "+z"}, {"cavities": False}] * (len(size) == 3),
    ]
    return rules[random.integers(len(rules))]


def _limited(random: np.random.Generator, problem: topopt.Problem) -> topopt.Problem:
    """By what the solid body achieves. Its modulus is set so that it is far from buckling."""
    problem = problem.with_settings({"material.density": 10 ** random.uniform(-9, 4)})
    modal = {"limit": [{"frequency": 1}, {"buckling": 1e-9}]}
    factor = min(topopt.check(problem.with_settings(modal))["solid_buckling_factors"], default=1e4)
    modulus = problem.main_material.young_modulus * 1e4 / factor
    problem = problem.with_settings({"material.young_modulus": modulus})
    solid = topopt.check(problem.with_settings(modal))
    share, factors = problem.design.volume_fraction, solid["solid_buckling_factors"]
    stiff = {"compliance": solid["solid_compliance"] / share}
    frequency = {"frequency": random.uniform(0.6, 0.9) * solid["solid_frequencies"][0]}
    buckling = {"buckling": random.uniform(0.1, 0.3) * share**2 * min(factors, default=1e4)}
    lightest = {"design": {"objective": "volume"}}
    choices = [
        {"limit": [frequency]},
        {"limit": [buckling]},
        {"limit": [stiff]} | lightest,
        {"limit": [stiff, frequency, buckling]} | lightest,
    ]
    return problem.with_settings(choices[random.integers(len(choices))])


def random_problem(seed: int, folder: Path) -> topopt.Problem:
    random = np.random.default_rng(seed)
    dimension = 3 if seed % 5 == 0 else 2
    aspect = np.array([2 ** random.uniform(-0.5, 2.7), 1, random.uniform(0.6, 1)][:dimension])
    cells = np.ceil(aspect * (random.uniform(900, 1800) / aspect.prod()) ** (1 / dimension)).astype(
        int
    )
    size = aspect * 10 ** random.uniform(-3, 3)
    length, height = size[:2].tolist()
    bridge = [{"where": {"x": 0, "y": 0}}, {"where": {"x": length, "y": 0}, "fix": ["y"]}]
    supports = [
        [{"where": {"x": 0}}],
        [{"where": {"x": 0}}, {"where": {"x": length, "y": 0}}],
        bridge,
    ]
    start = random.uniform(0.3, 0.85) * length
    places = [
        {"x": length, "y": height},
        {"x": [start, start + 0.1 * length], "y": height},
        {"x": length, "y": [0.4 * height, 0.6 * height]},
    ]
    scale = 10 ** random.uniform(-3, 8)
    loads = [
        {
            "where": places[random.integers(3)],
            "force": (scale * random.normal(size=dimension)).tolist(),
            "case": str(case),
        }
        for case in range(random.choice([1, 1, 2, 3]))
    ]
    if random.random() < 0.2:
        loads.append({"body_force": [0, -scale / size.prod().item(), 0][:dimension], "case": "0"})
    mesher, suffix = (_solid, "brep") if KINDS[seed] == "solid" else (_mesh, "vtu")
    tables = {
        "mesh": mesher(random, size, cells, folder / f"{seed}.{suffix}"),
        "material": {
            "young_modulus": 10 ** random.uniform(0, 11),
            "poisson_ratio": random.uniform(0, 0.45),
        },
        "support": supports[random.integers(3)],
        "load": loads,
        "design": {"volume_fraction": random.uniform(0.25, 0.65)},
    }
    if KINDS[seed] == "rule":
        tables["manufacturing"] = _rule(random, size, cells)
    problem = topopt.Problem.from_dict(tables)
    return _limited(random, problem) if KINDS[seed] == "limit" else problem


def verdict(
    problem: topopt.Problem, strategy: str | None = None, folder: Path | None = None
) -> str:
    """With a folder, a part that draws no warning is verified there."""
    try:
        result = topopt.optimize(problem, strategy=strategy, output=folder)
        found = topopt.verify(folder) if folder and result.converged and not result.warnings else {}
    except topopt.TopoptError as error:
        return f"failed: {error}"
    if not result.converged:
        return f"failed: {result.stop_reason}"
    share, slack = problem.design.volume_fraction, 1e-4 if problem.rules else 1e-8
    if share and abs(result.volume_fraction - share) > slack:
        return "failed: the volume is off"
    if result.warnings:
        return f"warned: {' '.join(result.warnings)}"
    if found.get("warnings"):
        return f"warned by verify: {' '.join(found['warnings'])}"
    keys = ("compliance", "displacement_max") if found else ()
    ratios = {key: round(result.part[key] / found[key], 3) for key in keys}
    return f"off: {ratios}" if any(abs(ratio - 1) > 0.05 for ratio in ratios.values()) else "good"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(len(KINDS)))
    parser.add_argument("--strategy")
    arguments = parser.parse_args()
    logging.getLogger("firedrake_topopt").setLevel(logging.ERROR)
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in arguments.seeds:
            problem = random_problem(number, Path(scratch))
            outcome = verdict(problem, arguments.strategy, Path(scratch, str(number)))
            tally[f"{KINDS[number]}, {outcome.partition(':')[0]}"] += 1
            if outcome != "good":
                print(number, outcome, flush=True)
    print(dict(tally))
