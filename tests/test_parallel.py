"""Several ranks give what one gives, and fail together."""

import json

import numpy as np
import pytest
from helpers import (
    MINIMIZATION,
    ROOT,
    STRATEGIES,
    cli,
    distorted,
    notched,
    python,
    summary,
    tables,
    write_mesh,
    write_problem,
)

import firedrake_topopt as topopt
from firedrake_topopt.mesh.geometry import Geometry
from firedrake_topopt.output.checkpoint import Checkpoint

CONDITIONS = {
    "support": [{"where": {"x": 0.0}, "fix": ["x"]}, {"where": {"x": 0.0, "y": 1.0}}],
    "spring": [{"where": {"x": 2.0}, "stiffness": [1e8, 1e7]}],
    "load": [
        {"where": {"y": 1.0, "x": [0.31, 1.47]}, "pressure": 1e7},
        {"where": {"x": 2.0}, "moment": 1e7, "case": "turn"},
        {
            "where": {"sphere": {"center": [1.0, 0.5], "radius": 0.2}},
            "force": [0, 1e7],
            "case": "pin",
        },
    ],
    "void": [{"where": {"x": [0.4, 0.6], "y": [0.3, 0.5]}}],
    "design.solid_under_loads": True,
}


@pytest.fixture(scope="module")
def problems(tmp_path_factory):
    folder = tmp_path_factory.mktemp("problems")
    loads = [*tables()["load"], {"body_force": [0, -1e7], "case": "weight"}]
    rich = {"solid": [{"where": {"y": [0.95, 1]}}], "load": loads, "solver.max_steps": 4}
    found = {name: tables((16, 8), rich | settings) for name, settings in STRATEGIES.items()}
    iterative = {**MINIMIZATION, "solver.linear_solver": "iterative", "solver.max_steps": 3}
    tetrahedra = write_mesh(folder / "m.vtu", distorted((10, 5, 5), simplex=True))
    found["multigrid"] = tables((15, 7, 7), iterative)
    found["multigrid sand"] = tables((15, 7, 7), iterative | STRATEGIES["sand"])
    found["assembled"] = tables((15, 7, 7), iterative | {"solver.linear_solver": "assembled"})
    found["conditions"] = tables((15, 9), iterative | CONDITIONS)
    pin = {"where": {"cylinder": {"center": [0.3, 0.5, 0.5], "radius": 0.3}}, "fix": ["radial"]}
    moved = {"where": {"x": 0.0, "y": 0.0}, "displacement": [0, 0.01, 0]}
    skew = {"support": [pin, moved], "load.where": {"x": 2.0}, "load.traction": None}
    skew |= {"load.force": [0, 0, -1e7], "load.at": [3, 0, 0], "design": {"volume_cost": 1e4}}
    found["skew"] = tables((15, 7, 7), iterative | skew)
    found["skew, assembled"] = tables(
        (15, 7, 7), iterative | skew | {"solver.linear_solver": "assembled"}
    )
    found["coarse to fine"] = tables((15, 7, 7), iterative | {"solver.coarse_steps": 4})
    found["part of a grid"] = tables(
        (1, 1, 1), iterative | write_mesh(folder / "l.vtu", notched((12, 6, 6)))
    )
    found["tetrahedra"] = tables((1, 1, 1), iterative | tetrahedra)
    limit = {"displacement": 1.0, "where": {"x": 2.0}}
    found["limited"] = tables((16, 8), rich | {"limit": [limit], "design": {"objective": "volume"}})
    modal = [{"frequency": 150.0}, {"buckling": 1.0}]
    found["modes"] = tables((15, 9), iterative | {"limit": modal, "material.density": 2e3})
    found["sized"] = tables((24, 12), {"load": loads, "solver.linear_solver": "iterative"})
    (folder / "problems.json").write_text(json.dumps(found))
    return folder, found


@pytest.mark.parametrize(
    "ranks, names",
    [
        (2, ["sand", "tao", "multigrid sand", "skew", "coarse to fine", "part of a grid"]),
        (2, ["tetrahedra", "modes", "sized"]),
        (3, ["accelerated", "conditions"]),
        pytest.param(4, None, marks=pytest.mark.slow),
        pytest.param(8, ["multigrid", "part of a grid"], marks=pytest.mark.slow),
    ],
)
def test_more_ranks_agree_with_one(problems, ranks, names):
    folder, found = problems
    names = names or list(found)
    # One rank goes first, or every rank would compile the same kernels.
    for name in names:
        if not (one := folder / "1" / name).exists():
            topopt.optimize(topopt.Problem.from_dict(found[name]), output=one)
    done = python(ROOT / "tests/programs/optimize_all.py", folder, *names, ranks=ranks)
    assert done.returncode == 0, done.stderr
    for name in names:
        one, many = (folder / str(count) / name for count in (1, ranks))
        # Inexact solves stop at different iterates.
        tolerance = 1e-6 if name in STRATEGIES else 1e-2
        assert summary(many)["ranks"] == ranks
        kinds = [[warning[:30] for warning in summary(run)["warnings"]] for run in (one, many)]
        assert kinds[0] == kinds[1], name
        assert summary(many)["solid_compliance"] == pytest.approx(
            summary(one)["solid_compliance"], rel=1e-8
        )
        for key in ("solid_frequencies", "solid_buckling_factors"):
            expected = pytest.approx(summary(one).get(key, []), rel=1e-4)
            assert summary(many).get(key, []) == expected, name
        for key in ("volume", "compliance", "displacement_max", "frequencies"):
            expected = pytest.approx(summary(one)["part"].get(key, []), rel=0.03)
            assert summary(many)["part"].get(key, []) == expected, name
        for key in ("energy", "compliance", "perimeter", "von_mises_mean"):
            assert summary(many)[key] == pytest.approx(summary(one)[key], rel=3 * tolerance), name
        assert (
            abs(Checkpoint(many).design()[1] - Checkpoint(one).design()[1]).max() < 10 * tolerance
        )
    if ranks == 3:
        own = json.loads(done.stdout)
        assert own["own mesh"] == pytest.approx(own["box"], rel=1e-9)
        assert own["boundary"] == pytest.approx(6)


def test_resume_on_another_number_of_ranks(tmp_path):
    path = write_problem(tmp_path, settings={"solver.max_steps": 12})
    whole = topopt.optimize(topopt.Problem.from_file(path))
    topopt.optimize(
        topopt.Problem.from_file(path, {"solver.max_steps": 4}), output=tmp_path / "run"
    )
    done = cli(
        "run", path, "-o", tmp_path / "run", "--resume", "--set", "solver.max_steps=8", ranks=2
    )
    assert done.returncode == 3, done.stderr
    resumed = topopt.optimize(topopt.Problem.from_file(path), output=tmp_path / "run", resume=True)
    assert abs(resumed.phase.dat.data_ro - whole.phase.dat.data_ro).max() < 1e-7


@pytest.mark.parametrize("setting", ["load.where.y=7", "mesh.cellz=1"])
def test_bad_input_gives_one_message(tmp_path, setting):
    done = cli("check", write_problem(tmp_path), "--set", setting, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("input.toml") == 1 and "Traceback" not in done.stderr


def test_a_failure_on_one_rank_ends_all(tmp_path):
    path = write_problem(tmp_path, settings={"output.checkpoint_seconds": 0})
    topopt.optimize(
        topopt.Problem.from_file(path, {"solver.max_steps": 1}),
        output=tmp_path / "run",
        overwrite=True,
    )
    serial = Checkpoint(tmp_path / "run").manifest()["serial"]
    (tmp_path / f"run/checkpoint/.state-{serial + 1}-1.npz.partial").mkdir()
    done = cli("run", path, "-o", tmp_path / "run", "--resume", ranks=2)
    assert done.returncode == 1
    assert done.stderr.count("cannot write") == 1 and "Traceback" not in done.stderr
    assert Checkpoint(tmp_path / "run").manifest()["serial"] == serial


def test_resume_with_a_rank_that_owns_no_node(tmp_path):
    points = np.array([[0, 0], [2, 0], [0, 1], [0.5, 0.3]])
    fan = Geometry(points, np.array([[0, 1, 3], [1, 2, 3], [2, 0, 3]]))
    load = {"load": [{"where": {"x": 2.0}, "force": [0, -1e6]}]}
    path = write_problem(tmp_path, settings=write_mesh(tmp_path / "m.vtu", fan) | load)
    whole = topopt.optimize(topopt.Problem.from_file(path, {"solver.max_steps": 2}))
    program = f"""
from firedrake_topopt import Problem, optimize
for steps in (1, 2):
    problem = Problem.from_file({str(path)!r}, {{"solver.max_steps": steps}})
    optimize(problem, output={str(tmp_path / "run")!r}, resume=True)

# Python's collector may leave PETSc garbage on some ranks only, which must not hang the exit.
from petsc4py import PETSc
uneven = PETSc.Vec().create(PETSc.COMM_WORLD)
if PETSc.COMM_WORLD.rank == 0:
    uneven.destroy()
del uneven
"""
    done = python("-c", program, ranks=3)
    assert done.returncode == 0 and summary(tmp_path / "run")["steps"] == 2, done.stderr
    assert summary(tmp_path / "run")["energy"] == pytest.approx(whole.energy, rel=1e-6)
    assert 0 in [len(np.load(part)["numbers"]) for part in tmp_path.glob("run/checkpoint/state-*")]
