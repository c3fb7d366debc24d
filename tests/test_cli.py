"""The commands, their exit statuses, and the installed package."""

import json
import shutil
import sys

import pytest
from helpers import ENVIRONMENT, EXAMPLES, ROOT, cli, finish, python, start, summary, write_problem

from firedrake_topopt import Problem


def test_a_reader_that_leaves_early_is_no_crash(tmp_path):
    process = start(sys.executable, "-m", "firedrake_topopt", "check", write_problem(tmp_path))
    process.stdout.close()
    assert "PETSC" not in process.stderr.read() and process.wait(60) == 0


def test_check_prints_one_object(tmp_path):
    done = cli(
        "check", write_problem(tmp_path), "--json", "--set", "solver.strategy=sand", "-o", tmp_path
    )
    found = json.loads(done.stdout)
    assert done.returncode == 0 and found["parameters"]["strategy"] == "sand"
    assert found["total_force"] == pytest.approx([0, -1e8])
    assert (tmp_path / "problem.png").exists()


def test_a_run_out_of_time_says_how_to_go_on(tmp_path):
    done = cli("run", write_problem(tmp_path), "--set", "solver.wall_time=1e-3", cwd=tmp_path)
    assert done.returncode == 3 and "--resume" in done.stdout


def test_a_short_run_exits_3_and_keeps_its_results(tmp_path):
    done = cli("run", write_problem(tmp_path), "--set", "solver.max_steps=2", cwd=tmp_path)
    assert done.returncode == 3 and "step    1" in done.stderr and "--resume" not in done.stdout
    assert summary(tmp_path / "results/input")["converged"] is False
    assert (tmp_path / "results/input/design.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["run", "input.toml", "--set", "material.poisson_ratio=2"],
            "input.toml: material.poisson_ratio",
        ),
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["check", "input.toml", "--set", "nonsense"], "table.key=VALUE"),
        (["export", ".", "--stl", "a.stl"], "not the folder of a run"),
        (["example", "cantilver"], "did you mean 'cantilever'"),
    ],
)
def test_bad_input_exits_2_with_one_line(tmp_path, arguments, message):
    write_problem(tmp_path)
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("\n") == 1


def test_every_example_is_listed_and_valid():
    names = [line.split()[0] for line in cli("example").stdout.splitlines()]
    assert sorted(names) == sorted(path.stem for path in EXAMPLES.glob("*.toml"))
    problems = [Problem.from_file(EXAMPLES / f"{name}.toml") for name in names]
    assert all(problem.support and (problem.load or problem.mass) for problem in problems)


@pytest.mark.parametrize("missing", ["firedrake", "mpi4py"])
def test_without_firedrake_the_error_says_how_to_get_it(tmp_path, missing):
    code = f"import sys; sys.modules[{missing!r}] = None\n"
    code += "from firedrake_topopt.cli import main; sys.exit(main())"
    done = python("-c", code, "check", write_problem(tmp_path))
    assert done.returncode == 1 and "make demo" in done.stderr and "Traceback" not in done.stderr


def test_the_installed_wheel_does_the_main_job(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "firedrake_topopt", source / "firedrake_topopt")
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    options = ("--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site")
    installed = python("-m", "pip", "install", *options, source)
    assert installed.returncode == 0, installed.stderr

    def command(*arguments):
        environment = ENVIRONMENT | {"PYTHONPATH": str(tmp_path / "site")}
        program = tmp_path / "site/bin/firedrake-topopt"
        return finish(start(sys.executable, program, *arguments, cwd=tmp_path, env=environment))

    assert command("example", "mbb").returncode == 0
    assert command("run", "mbb.toml", "--set", "mesh.cells=[30, 10]", "-o", "run").returncode == 0
    assert command("export", "run", "--stl", "mbb.stl").returncode == 0
    assert summary(tmp_path / "run")["converged"] and (tmp_path / "mbb.stl").exists()
