"""Every demo, in its quick mode."""

import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from helpers import EXAMPLES, ROOT, python, summary

import firedrake_topopt as topopt
from firedrake_topopt.output.checkpoint import Checkpoint

DEMOS = ROOT / "demos"
ONE_TOLERANCE = {"solver.tolerance": [1e-2]}


def script(name, folder):
    done = python(DEMOS / f"{name}.py", "--quick", "-o", folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def study(name, folder, chosen=slice(None), **changes):
    whole = topopt.Study.from_file(DEMOS / f"{name}.toml", quick=True)
    rows = topopt.run_study(replace(whole, cases=whole.cases[chosen], **changes), folder)
    assert all(row["exit_status"] in (0, 3) and row["steps"] for row in rows)
    return rows


def test_stiffness_laws(tmp_path):
    script("stiffness_laws", tmp_path)
    assert (tmp_path / "laws.png").exists()


@pytest.mark.slow
def test_sand_against_nand(tmp_path):
    rows = study("sand-vs-nand", tmp_path, grid=ONE_TOLERANCE)
    assert len({row["name"] for row in rows}) == 4
    assert all(
        (row["newton_iterations"] > 0) == (row["name"] in ("SAND", "NAND, staggered"))
        for row in rows
    )


@pytest.mark.slow
def test_formulations(tmp_path):
    rows = study("formulations", tmp_path, grid=ONE_TOLERANCE)
    energies = {row["name"]: row["energy"] for row in rows}
    assert energies["constraint from 1"] == pytest.approx(energies["constraint from 0.4"], rel=1e-6)


@pytest.mark.slow
def test_volume_sweep(tmp_path):
    rows = study("volume-sweep", tmp_path)
    assert np.all(np.diff([row["volume_fraction"] for row in rows[:5]]) > 0)
    assert [row["volume_fraction"] for row in rows[5:]] == pytest.approx([0.25, 0.4, 0.6])


@pytest.mark.slow
def test_load_sweep(tmp_path):
    volumes = [row["volume_fraction"] for row in study("load-sweep", tmp_path)]
    assert volumes[0] < volumes[1] < volumes[2] and volumes[3:] == pytest.approx([0.4] * 3)


def test_bridge_keeps_a_slab_thinner_than_its_cells():
    settings = {"mesh.cells": [25, 5, 5], "design.interface_width": 1.2, "solver.max_steps": 5}
    result = topopt.optimize(topopt.Problem.from_file(EXAMPLES / "bridge.toml", settings))
    heights = result.phase.function_space().mesh().coordinates.dat.data_ro[:, 2]
    assert np.all(result.phase.dat.data_ro[heights > 7] == 1) and result.volume_fraction < 0.9
    assert result.total_force == pytest.approx([0, 0, -150e6 * 44 * 8.8], abs=1)


@pytest.mark.slow
def test_bolted_arm_becomes_one_closed_part(tmp_path):
    script("bolted_arm", tmp_path)
    mesh, found = trimesh.load(tmp_path / "bolted-arm.stl"), summary(tmp_path / "run")
    assert found["converged"] and mesh.is_watertight
    assert mesh.volume == pytest.approx(0.3 * found["volume"], rel=0.02)


@pytest.mark.slow
def test_stress_limit_holds_for_the_verified_part(tmp_path):
    peaks = json.loads(script("l_bracket", tmp_path))
    assert summary(tmp_path / "limited")["converged"]
    # On this coarse mesh a member is only two cells wide; the full-size figure is a benchmark.
    assert 0.85 * 65 < peaks["limited"] < 1.15 * 65 < 0.88 * peaks["stiffest"]


@pytest.mark.slow
def test_uncertain_load_braces_the_column(tmp_path):
    means = json.loads(script("column", tmp_path))
    assert means["robust"] < 0.5 * means["nominal"]

    def footprint(name):
        geometry, phase = Checkpoint(tmp_path / name).design()
        return np.ptp(geometry.points[(geometry.points[:, 1] == 0) & (phase > 0.5), 0])

    assert footprint("robust") > 2 * footprint("nominal")


@pytest.mark.slow
def test_papers_rules(tmp_path):
    rows = study("papers-rules", tmp_path, slice(3))
    assert len(rows) == 3 and all(row["newton_iterations"] > row["steps"] for row in rows)
