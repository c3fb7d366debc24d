"""Sweeps, comparisons and the front."""

import csv

import numpy as np
import pytest
from helpers import MINIMIZATION, cantilever, cli, distorted, write_mesh, write_problem

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError, Study
from firedrake_topopt.studies.plan import plan

STUDY = """
problem = "input.toml"
[[case]]
name = "=1+1 | <b>$x^$</b>"
[[case]]
name = "broken"
load.where.y = 7.0
[grid]
design.volume_fraction = [0.5, 0.6]
"""


def test_a_failed_case_spares_the_rest_and_names_stay_text(tmp_path):
    write_problem(tmp_path, (12, 6))
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-16")
    done = cli("study", tmp_path / "study.toml", "-o", tmp_path / "out", ranks=2)
    assert done.returncode == 2, done.stderr
    rows = list(csv.DictReader((tmp_path / "out/table.csv").read_text().splitlines()))
    assert [float(row["volume_fraction"]) for row in rows[:2]] == pytest.approx([0.5, 0.6])
    assert all("matches nothing" in row["stop_reason"] for row in rows[2:])
    assert rows[0]["name"].startswith("'=1+1")
    assert r"=1+1 \| &lt;b&gt;" in (tmp_path / "out/table.md").read_text()
    assert {"curves.png", "designs.png", "history.png"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


def test_a_second_call_runs_only_what_changed(tmp_path):
    def run(fractions):
        rows = topopt.run_study(
            Study(cantilever((8, 4)), {"design.volume_fraction": fractions}), tmp_path
        )
        return [(tmp_path / row["folder"] / "summary.json").stat().st_mtime_ns for row in rows]

    first, second = run([0.5, 0.6]), run([0.7, 0.5])
    assert second[1] == first[0] and second[0] > first[1]


def test_tolerances_share_one_run(tmp_path):
    problem = cantilever((12, 6), {**MINIMIZATION, "solver.strategy": "sand"})
    tight, loose = topopt.run_study(Study(problem, {"solver.tolerance": [1e-4, 1e-1]}), tmp_path)
    assert loose["steps"] < tight["steps"] and tight["error"] < 1e-4 < loose["error"] < 1e-1
    histories = [(tmp_path / row["folder"] / "history.csv").read_text() for row in (tight, loose)]
    assert histories[0].startswith(histories[1])


def test_a_misspelt_key_or_column_stops_the_study_at_once(tmp_path):
    with pytest.raises(ProblemError, match="did you mean 'volume_fraction'"):
        topopt.run_study(Study(cantilever(), {"design.volume_fracton": [0.5]}), tmp_path)
    write_problem(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY + '[[plot]]\nx = "name"\ny = ["complience"]')
    with pytest.raises(ProblemError, match="did you mean 'compliance'"):
        topopt.run_study(Study.from_file(tmp_path / "study.toml"), tmp_path)


def test_the_front_trades_volume_for_stiffness_in_fewer_solves(tmp_path):
    problem = cantilever((40, 20))
    rows = topopt.front(problem, tmp_path, 4, (0.65, 0.35))
    separate = topopt.front(problem, tmp_path, 4, (0.65, 0.35), continuation=False)
    assert all(row["converged"] for row in rows)
    assert np.all(np.diff([row["volume_fraction"] for row in rows]) < 0)
    assert np.all(np.diff([row["compliance"] for row in rows]) > 0)
    assert sum(row["linear_solves"] for row in rows) < sum(row["linear_solves"] for row in separate)
    assert [row["energy"] for row in rows] == pytest.approx(
        [row["energy"] for row in separate], rel=0.05
    )


def folders(study, tmp_path):
    return [job.folder for job in plan(study, tmp_path / "out")[0]]


def test_a_change_to_any_input_file_makes_a_new_case(tmp_path):
    def study(settings):
        return Study(cantilever((8, 4), settings), {"design.volume_fraction": [0.5]})

    def xdmf(seed):
        return write_mesh(tmp_path / "m.xdmf", distorted((8, 4), seed=seed))

    def deck(seed):
        (tmp_path / "a.inp").write_text("*INCLUDE, INPUT=b.inp")
        (tmp_path / "b.inp").write_text("*INCLUDE, INPUT=c.inp")
        (tmp_path / "c.inp").write_text(f"** {seed}")
        return {"mesh": {"file": str(tmp_path / "a.inp")}}

    def initial(seed):
        earlier = cantilever((8, 4), {"solver.max_steps": 1 + seed})
        topopt.optimize(earlier, output=tmp_path / "cases/first", overwrite=True)
        return {"design.initial": str(tmp_path / "cases/first")}

    for write in (xdmf, deck, initial):
        first = folders(study(settings := write(0)), tmp_path)
        assert folders(study(settings), tmp_path) == first != folders(study(write(1)), tmp_path)


def test_a_continuation_waits_for_a_case_that_was_cut_short(tmp_path):
    def run(settings):
        grid = {"design.volume_fraction": [0.6, 0.5]}
        return topopt.run_study(Study(cantilever((8, 4), settings), grid, (), True), tmp_path)

    first, second = run({"solver.wall_time": 1e-6})
    assert first["steps"] == 0 and "wall_time" in first["stop_reason"]
    assert second["folder"] is None and second["exit_status"] == 3
    assert [row["converged"] for row in run({})] == [True, True]


@pytest.mark.parametrize(
    ("change", "where"),
    [
        ("load.where = { x = 2.0 }", {"x": 2.0}),
        ("[case.load.where]\nx = 2.0", {"x": 2.0}),
        ("load = { where = { x = 2.0 } }", {"x": 2.0}),
        ("load.where.x = 2.0", {"x": 2.0, "y": 0.0}),
        ("load.where.x = 2.0\nload.where.y = 1.0", {"x": 2.0, "y": 1.0}),
    ],
)
def test_a_table_replaces_a_selection_and_a_dotted_key_changes_it(tmp_path, change, where):
    write_problem(tmp_path)
    (tmp_path / "study.toml").write_text(f'problem = "input.toml"\n[[case]]\n{change}')
    (job,), _ = plan(Study.from_file(tmp_path / "study.toml"), tmp_path)
    assert job.problem.load[0].where.model_dump(exclude_none=True) == where


def test_paths_start_from_the_studys_folder(tmp_path, monkeypatch):
    for name in ("shell", "study"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "m.vtu").touch()
    write_problem(tmp_path, settings={"mesh": {"file": "other.vtu"}})
    text = 'problem = "../input.toml"\n[grid]\nmesh.file = ["m.vtu"]'
    (tmp_path / "study/s.toml").write_text(text)
    monkeypatch.chdir(tmp_path / "shell")
    (job,), _ = plan(Study.from_file("../study/s.toml"), tmp_path)
    assert job.problem.mesh.file == tmp_path / "study/m.vtu"
