"""Solid bodies whose answer is known, from theory or from an independent implementation."""

import re

import numpy as np
import pytest
import ufl
from helpers import EXAMPLES, SHARED, cantilever, shared

import firedrake_topopt as topopt
from firedrake_topopt import Problem, materials


def test_papers_cantilever_in_2d():
    found = topopt.check(Problem.from_file(EXAMPLES / "cantilever.toml"))
    assert found["solid_compliance"] == pytest.approx(32367930.61, rel=1e-8)
    assert found["energy_rate"] == pytest.approx(80.8389067e6, rel=1e-8)
    assert (found["cells"], found["volume"]) == (7200, pytest.approx(2.0))


@pytest.mark.parametrize("preset", ["direct", "iterative"])
def test_papers_cantilever_in_3d(preset):
    found = topopt.check(cantilever((20, 10, 10), {"solver.linear_solver": preset}))
    assert found["solid_compliance"] == pytest.approx(33635124.00, rel=1e-8)


def test_load_that_ends_inside_a_facet():
    found = topopt.check(cantilever((64, 32)))
    assert found["total_force"] == pytest.approx([0, -1e8])
    assert found["solid_compliance"] == pytest.approx(32353171.3, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["abaqus-hex", "box-tet", "cook", "half-mbb", "lbracket-quad", "lbracket-tri"]
)
def test_public_problem(name):
    path = shared(f"problems/{name}.toml")
    expected = float(re.search(r"compliance (\d+\.\d+)", path.read_text())[1])
    found = topopt.check(Problem.from_file(path))["solid_compliance"]
    assert found == pytest.approx(expected, rel=1e-6)


def test_second_order_mesh_gives_the_value_of_its_corners():
    settings = {"mesh.file": str(SHARED / "meshes/lbracket-order2.msh")}
    problem = Problem.from_file(shared("problems/lbracket-tri.toml"), settings)
    assert topopt.check(problem)["solid_compliance"] == pytest.approx(1514.221725, rel=1e-6)


ROLLERS = {
    "support": [{"where": {"x": 0.0}, "fix": ["x"]}],
    "symmetry": [{"where": {"y": 0.0}}],
    "mesh.plane": "stress",
    "mesh.thickness": 0.5,
    "material.density": 4.0,
}
AXIAL = 10e9 * 0.5 / 2  # EA/L


@pytest.mark.parametrize(
    "load", [{"force": [3.0, 0.0]}, {"traction": [6.0, 0.0]}, {"pressure": -6.0}]
)
def test_bar_in_tension(load):
    found = topopt.check(cantilever(settings={**ROLLERS, "load": [{"where": {"x": 2.0}, **load}]}))
    assert found["total_force"] == pytest.approx([3, 0])
    assert found["solid_compliance"] == pytest.approx(9 / AXIAL, rel=1e-9)
    assert found["solid_von_mises_max"] == pytest.approx(6)


def test_plane_strain_has_stress_out_of_plane():
    load = {"where": {"x": 2.0}, "traction": [6.0, 0.0]}
    found = topopt.check(cantilever(settings={**ROLLERS, "mesh.plane": "strain", "load": [load]}))
    assert found["solid_von_mises_max"] == pytest.approx(6 * np.sqrt(1 - 0.25 + 0.25**2))


@pytest.mark.parametrize("load", [{"body_force": [8.0, 0.0]}, {"gravity": [2.0, 0.0]}])
def test_bar_under_its_own_weight(load):
    settings = {**ROLLERS, "material.poisson_ratio": 0.0, "load": [load]}
    found = topopt.check(cantilever((100, 2), settings))
    assert found["total_force"] == pytest.approx([8, 0])
    assert found["solid_compliance"] == pytest.approx(64 / 3 / AXIAL, rel=1e-4)


def test_pure_bending_is_exact_on_a_coarse_mesh():
    settings = {"material.poisson_ratio": 0.0, "load": [{"where": {"x": 2.0}, "moment": 5.0}]}
    found = topopt.check(cantilever((3, 1), settings))
    assert found["solid_compliance"] == pytest.approx(25 * 2 / (10e9 / 12), rel=1e-9)


def test_spring_acts_beside_the_bar():
    end = {"where": {"x": 2.0}}
    settings = {
        **ROLLERS,
        "load": [{**end, "force": [3.0, 0]}],
        "spring": [{**end, "stiffness": [AXIAL, 0]}],
    }
    found = topopt.check(cantilever(settings=settings))
    assert found["solid_compliance"] == pytest.approx(9 / (2 * AXIAL), rel=1e-9)


def solid_compliance(*loads):
    loads = [{"where": {"x": 2.0}, **load} for load in loads]
    return topopt.check(cantilever((8, 4), {"load": loads}))["solid_compliance"]


def test_cases_add_up_by_their_weights():
    down, along = {"force": [0, -1.0]}, {"force": [5.0, 0]}
    both = solid_compliance({**down, "case": "a", "weight": 3}, {**along, "case": "b"})
    assert both == pytest.approx(3 * solid_compliance(down) + solid_compliance(along))


def test_covariance_gives_the_mean_over_loads_with_that_covariance():
    forces = np.random.default_rng(0).normal([1, -2], [3, 0.5], (4, 2))
    uncertain = {
        "force": forces.mean(axis=0).tolist(),
        "covariance": np.cov(forces.T, bias=True).tolist(),
    }
    mean = np.mean([solid_compliance({"force": force.tolist()}) for force in forces])
    assert solid_compliance(uncertain) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("name", "half"),
    [
        ("exponential", 1e-3 + 0.999 * np.exp(-5)),
        ("printed", 1e-3 + 0.999 * np.exp(10 * 0.5**10) / np.exp(10)),
        ("power", 1.001 * 0.5**10),
        ("reuss", 1 / 500.5),
    ],
)
def test_stiffness_laws(name, half):
    values = [float(materials.LAWS[name](ufl.as_ufl(phi), 10, 1e-3)) for phi in (0.0, 0.5, 1.0)]
    assert values == pytest.approx([1e-3, half, 1], rel=0.05)
    assert values[1:] == pytest.approx([half, 1], rel=1e-12)


def test_guidelines_follow_the_paper():
    found = topopt.check(
        cantilever(
            settings={"design.formulation": "volume-minimization", "design.volume_fraction": 0.4}
        )
    )
    used, rate = found["parameters"], found["energy_rate"]
    assert rate / (used["volume_cost"] + rate) == pytest.approx(0.4)
    assert used["interface_width"] == pytest.approx(0.6 / 12)
    assert used["perimeter_cost"] == pytest.approx(used["interface_width"] * used["volume_cost"])
    assert (used["strategy"], used["initial"]) == ("accelerated", 1.0)
