"""Solving on solids, and their trimmed parts."""

import ezdxf
import numpy as np
import pytest
import trimesh
from firedrake import Function, assemble, derivative
from helpers import cli, shared, summary
from scipy.interpolate import BSpline
from shapes import TURNED, face_near, link, on_solid

import firedrake_topopt as topopt
from firedrake_topopt import apart
from firedrake_topopt.extensions import Extensions
from firedrake_topopt.part.curves import curves_of
from firedrake_topopt.preparation import prepare
from firedrake_topopt.readers.gmsh_session import started
from firedrake_topopt.solids.reading import read_skin


def _read_back(path):
    gmsh = started(path)
    solids = gmsh.model.occ.importShapes(str(path))
    gmsh.model.occ.synchronize()
    kinds = [gmsh.model.getType(*face) for face in gmsh.model.getEntities(2)]
    return [gmsh.model.occ.getMass(*solid) for solid in solids if solid[0] == 3], kinds


def read_back(path):
    """The volume of each solid in a STEP file, and the kinds of its faces."""
    return apart.call(_read_back, path)


def test_a_turned_bar_stretches_and_bends_as_theory_says(solids):
    path = solids / "turned-bar.step"
    root, tip = (face_near(path, TURNED @ [x, 5, 2.5], "plane") for x in (0, 60))
    problem = on_solid(
        path,
        0.9,
        {"material.poisson_ratio": 0},
        support=[{"where": {"face": root}}],
        load=[
            {"where": {"face": tip}, "pressure": -1 / 50, "case": "pull"},
            {"where": {"face": tip}, "moment": TURNED @ [0, 1, 0], "case": "bend"},
        ],
    )
    mechanics = prepare(problem, Extensions()).model.mechanics
    assert mechanics.is_matrix_free
    assert mechanics.case_compliances() == pytest.approx(
        [60 / 50e3, 60 / (1e3 * 10 * 5**3 / 12)], rel=0.03
    )


def test_the_public_solid_has_the_compliance_of_calculix():
    problem = on_solid(
        shared("cad/featuretype.STEP"),
        2.0,
        material={"young_modulus": 70_000, "poisson_ratio": 0.33},
        support=[{"where": {"x": -63.5}}],
        load=[{"where": {"x": 63.5}, "force": [0, 0, -1000]}],
    )
    assert topopt.check(problem)["solid_compliance"] == pytest.approx(179, rel=0.05)


def test_the_grids_kernels_and_the_form_agree_on_cut_cells(solids):
    problem = link(solids / "flat-link.step", 1.3, {"solver.linear_solver": "iterative"})
    model = prepare(problem, Extensions()).model
    state, body = model.state, model.body
    state.set_whole_phase(np.random.default_rng(0).uniform(0, 1, len(body.masses)))
    on_grid, by_cells = (
        model.mechanics.residual(0),
        model.mechanics.condensation.residual(state.displacements[0]),
    )
    for ours, theirs in zip(on_grid, by_cells, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-9 * np.abs(theirs).max())
    lagrangian, modes = model.lagrangian, Function(model.mechanics.modes(0))
    form = lagrangian.element(lagrangian.fields(state.phase, state.displacements[0], modes))
    assert assemble(form) == pytest.approx(on_grid.value)
    smooth = assemble(derivative(lagrangian.smooth(state.phase), state.phase)).dat.data_ro
    assert model.phase_energy.smooth_residual() == pytest.approx(
        smooth, abs=1e-9 * abs(smooth).max()
    )


def test_a_solid_goes_to_a_trimmed_and_verified_part_on_two_ranks(solids, tmp_path):
    (path := tmp_path / "link.step").write_bytes((solids / "turned-link.step").read_bytes())
    problem, run = link(path, 1.5, {"solver.sizing_steps": 8}, TURNED), tmp_path / "run"
    (tmp_path / "link.toml").write_text(problem.to_toml())
    done = cli("run", tmp_path / "link.toml", "-o", run, ranks=2)
    assert done.returncode == 0, done.stderr
    solid, estimate = read_skin(path, 1, ""), summary(run)["part"]
    assert summary(run)["solid_compliance"] == pytest.approx(
        topopt.check(problem, output=run)["solid_compliance"], rel=1e-5
    )
    assert all(
        f'"uses": ["{key}", "solid[0]"]' in (run / "problem.html").read_text()
        for key in ("support[0]", "load[0]")
    )
    path.unlink()
    assert topopt.verify(run)["compliance"] == pytest.approx(estimate["compliance"], rel=0.05)

    topopt.export(run, stl=tmp_path / "a.stl", step=tmp_path / "a.step")
    part = trimesh.load(tmp_path / "a.stl")
    assert part.is_watertight and part.volume == pytest.approx(solid.volume / 2, rel=0.01)
    (volume,), faces = read_back(tmp_path / "a.step")
    assert volume == pytest.approx(part.volume, rel=0.005) and len(faces) <= 10_000
    points = np.vstack([part.vertices, part.triangles_center]) @ TURNED
    assert np.all(points > -1e-4) and np.all(points < [60.0001, 24.0001, 8.0001])
    radii = np.hypot(abs(points[:, 0] - 30) - 18, points[:, 1] - 12)
    walls = abs(part.face_normals @ TURNED[:, 2]) < 0.5
    in_bores = walls & (radii[len(part.vertices) :] < 6)
    assert radii.min() > 0.99 * 5 and radii[len(part.vertices) :][in_bores].max() < 1.01 * 5
    assert part.area_faces[in_bores].sum() == pytest.approx(2 * 2 * np.pi * 5 * 8, rel=0.01)


@pytest.mark.parametrize("fill", ["grid", "tetrahedra"])
def test_a_plate_is_exported_with_true_bores_and_smooth_curves(solids, tmp_path, fill):
    settings = {"mesh.fill": fill, "mesh.thickness": 2, "mesh.plane": "stress"}
    estimate = topopt.optimize(link(solids / "flat-link.step", 0.8, settings), output=tmp_path).part
    assert topopt.verify(tmp_path)["compliance"] == pytest.approx(estimate["compliance"], rel=0.05)
    topopt.export(tmp_path, step=tmp_path / "a.step")
    (volume,), faces = read_back(tmp_path / "a.step")
    assert volume == pytest.approx(estimate["volume"], rel=0.005)
    assert faces.count("Cylinder") == 4 and faces.count("Plane") < 15 < len(faces)


def test_corners_of_a_solid_are_verified_as_soft_as_the_grid_has_them(tmp_path):
    document = ezdxf.new()
    document.modelspace().add_lwpolyline([(0, 0), (30, 0), (30, 20), (0, 20)], close=True)
    document.saveas(path := tmp_path / "plate.dxf")
    problem = on_solid(
        path,
        0.7,
        {"design.volume_fraction": 0.6},
        support=[{"where": {"x": x, "y": 0}} for x in (0, 30)],
        load=[{"where": {"x": 30, "y": 20}, "force": [0, -1]}],
    )
    estimate = topopt.optimize(problem, output=tmp_path / "run").part["compliance"]
    assert topopt.verify(tmp_path / "run")["compliance"] == pytest.approx(estimate, rel=0.05)


def test_a_press_fit_is_lames(tmp_path):
    document = ezdxf.new()
    for radius in (5, 15):
        document.modelspace().add_circle((0, 0), radius)
    document.saveas(path := tmp_path / "ring.dxf")
    fit = {"where": {"face": 1}, "fix": ["radial"], "displacement": 0.01}
    problem = on_solid(
        path, 0.25, {"mesh.plane": "stress"}, support=[fit, {"where": {"x": 15}, "fix": ["y"]}]
    )
    pressure = 1000 * 0.01 / 5 / ((15**2 + 5**2) / (15**2 - 5**2) + 0.3)
    work = pressure * 2 * np.pi * 5 * 0.01
    assert topopt.check(problem)["solid_compliance"] == pytest.approx(work, rel=0.03)


def test_a_spline_keeps_to_a_long_straight_edge():
    turn = np.linspace(-np.pi / 2, np.pi / 2, 12)
    end = np.column_stack([40 + 3 * np.cos(turn), 3 * np.sin(turn)])
    for points, knots in curves_of(np.vstack([end, -end]), lambda at: np.zeros(len(at), bool), 1.0):
        x, y = BSpline(knots, points, 3)(np.linspace(0, 1, 50)).T
        assert np.hypot((abs(x) - 40).clip(0), y) == pytest.approx(3, abs=0.1)
