"""Sweeps, comparisons and the front."""

import csv

import numpy as np
import pytest
from helpers import MINIMIZATION, cantilever, cli, write_problem

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError, Study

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
