"""Frictionless, cylindrical and moving supports; remote forces and bearing loads."""

import numpy as np
import pytest
from firedrake import assemble
from helpers import STRATEGIES, calculix_works, cantilever, distorted
from scipy.spatial.transform import Rotation

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError
from firedrake_topopt.mesh.geometry import Geometry, Group, box
from firedrake_topopt.mesh.loads import load_cases
from firedrake_topopt.preparation import prepare

E, NU = 10e9, 0.25
SHEAR, LAME = E / (2 + 2 * NU), E * NU / (1 + NU) / (1 - 2 * NU)
WHOLE = {"design": {"volume_cost": 1e-9}, "solver.max_steps": 1, "solver.strategy": "sand"}
TURN = {
    2: Rotation.from_rotvec([0, 0, 0.5]).as_matrix()[:2, :2],
    3: Rotation.from_rotvec([0.3, -0.4, 0.5]).as_matrix(),
}


def with_groups(path, geometry, **masks):
    """As a deck, whose node sets are the masks."""
    kind = {(2, 3): "CPE3", (2, 4): "CPE4", (3, 4): "C3D4", (3, 8): "C3D8"}
    lines = [
        "*NODE",
        *(", ".join(map(repr, [n, *p])) for n, p in enumerate(geometry.points.tolist(), 1)),
    ]
    lines.append(f"*ELEMENT, TYPE={kind[geometry.dimension, geometry.cells.shape[1]]}")
    lines += [", ".join(map(str, [n, *c])) for n, c in enumerate(geometry.cells + 1, 1)]
    for name, mask in masks.items():
        lines += [f"*NSET, NSET={name}", *map(str, np.flatnonzero(mask) + 1)]
    path.write_text("\n".join(lines))
    return {"mesh": {"file": str(path)}}


def turned_bar(path, cells, simplex=False):
    """2 x 1 x 1. Its `far` end, and the `rest` of its boundary."""
    straight = distorted(cells, simplex=simplex, amount=0.2 * simplex)
    x, dimension = straight.points, len(cells)
    rest = (x[:, 0] == 0) | np.isin(x[:, 1:], [0, 1]).any(axis=1)
    turned = Geometry(x @ TURN[dimension].T, straight.cells)
    return with_groups(path, turned, far=x[:, 0] == 2, near=x[:, 0] == 0, rest=rest)


def ring(cells):
    """Of radii 1 and 2 and length 1, turned and moved. Its nodes are uneven around it."""
    flat, dimension = box([1.0] * len(cells), cells), len(cells)
    radius, turns, *along = flat.points.T
    angle = 2 * np.pi * turns + 0.15 * np.sin(6 * np.pi * turns)
    points = np.column_stack([(1 + radius) * np.cos(angle), (1 + radius) * np.sin(angle), *along])
    numbers = np.arange(len(points)).reshape(np.add(cells, 1))
    numbers[:, -1] = numbers[:, 0]
    used, corners = np.unique(numbers.ravel()[flat.cells], return_inverse=True)
    masks = {"bore": radius[used] == 0, "rim": radius[used] == 1}
    points = points[used] @ TURN[dimension].T + 5
    return Geometry(points, corners.reshape(flat.cells.shape)), masks


def solid_work(settings, dimension=2):
    return topopt.check(cantilever((4,) * dimension, settings))["solid_compliance"]


@pytest.mark.parametrize("preset", ["direct", "iterative"])
@pytest.mark.parametrize(("cells", "simplex"), [((8, 4), True), ((6, 4, 4), False)])
def test_a_bar_between_smooth_walls_cannot_bulge(tmp_path, cells, simplex, preset):
    settings = turned_bar(tmp_path / "bar.inp", cells, simplex) | {
        "support": [{"where": "rest", "fix": ["normal"]}],
        "load": [{"where": "far", "pressure": 1e6}],
        "solver.linear_solver": preset,
    }
    assert solid_work(settings) == pytest.approx(1e12 * 2 / (LAME + 2 * SHEAR), rel=1e-3)


def test_a_frictionless_face_of_a_box_is_a_symmetry_plane():
    common = {"support": [{"where": {"x": 2.0, "y": 0.0}, "fix": ["y"]}], "load.where": {"y": 1.0}}
    smooth = [*common["support"], {"where": {"x": 0.0}, "fix": ["normal"]}]
    mirrored = solid_work(common | {"symmetry": [{"where": {"x": 0.0}}]})
    assert solid_work(common | {"support": smooth}) == pytest.approx(mirrored, rel=1e-12)


def test_a_ring_on_a_shaft_twists_as_in_theory(tmp_path):
    geometry, masks = ring((10, 96))
    settings = with_groups(tmp_path / "ring.inp", geometry, **masks) | {
        "support": [{"where": "bore", "fix": ["tangential"]}],
        "load": [{"where": "rim", "moment": 1e6}],
    }
    assert solid_work(settings) == pytest.approx(1e12 * (1 - 1 / 4) / (4 * np.pi * SHEAR), rel=0.01)


def test_a_tube_in_a_sleeve_swells_as_lame_found(tmp_path):
    """With u = A (r − 4/r), held at the rim; without Poisson's ratio its ends are free."""
    geometry, masks = ring((8, 64, 2))
    settings = with_groups(tmp_path / "ring.inp", geometry, **masks) | {
        "material.poisson_ratio": 0.0,
        "support": [
            {"where": "rim", "fix": ["radial"]},
            {"where": "bore", "fix": ["axial", "tangential"]},
        ],
        "load": [{"where": "bore", "pressure": 1e6}],
    }
    assert solid_work(settings) == pytest.approx(2 * np.pi * 1e12 * 3 / (5 * E), rel=0.01)


@pytest.mark.parametrize("fix", ["radial", "normal"])
def test_a_pin_alone_lets_the_ring_turn(tmp_path, fix):
    geometry, masks = ring((2, 24))
    settings = with_groups(tmp_path / "ring.inp", geometry, **masks) | {
        "support": [{"where": "bore", "fix": [fix]}],
        "load": [{"where": "rim", "force": [1, 0]}],
    }
    with pytest.raises(ProblemError, match=r"rigid body: rotation about z$"):
        solid_work(settings)


PINS = {
    "support": [
        {
            "where": {"cylinder": {"center": [0.3, y, 0.5], "radius": 0.14}},
            "fix": ["radial", "axial"],
        }
        for y in (0.26, 0.74)
    ]
}


@pytest.mark.parametrize("preset", ["iterative", "assembled"])
def test_the_multigrids_take_skew_supports_in_their_stride(preset):
    found = {}
    for name, settings in {
        "direct": PINS,
        preset: PINS,
        "clamped": {"support": [{"where": s["where"]} for s in PINS["support"]]},
    }.items():
        solver = {"solver.linear_solver": preset if name == "clamped" else name}
        setup = prepare(cantilever((24, 12, 12), settings | solver), topopt.Extensions())
        assert not setup.equilibrium.fallbacks
        found[name] = setup.solid.compliance, setup.equilibrium.counts.krylov_iterations
    assert found[preset][0] == pytest.approx(found["direct"][0], rel=1e-7)
    assert found[preset][1] <= 2 * found["clamped"][1]


PULLED = {
    "mesh.plane": "stress",
    "material.poisson_ratio": 0.0,
    "support": [
        {"where": {"x": 0.0, "y": [0.3, 0.7]}},
        {"where": {"x": 2.0, "y": [0.3, 0.7]}, "fix": ["x"], "displacement": [0.01, 5.0]},
    ],
    "load": [],
    "design.volume_fraction": 0.4,
}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_under_a_prescribed_stretch_the_stiffest_tie_does_most_work(strategy):
    """No shape of volume V and length L takes more than E V (u/L)² to stretch by u."""
    result, most = (
        topopt.optimize(cantilever((20, 10), PULLED | STRATEGIES[strategy])),
        E * 0.8 * 0.005**2,
    )
    assert result.converged and 0.9 * most < result.part["compliance"] < 1.001 * most
    assert result.compliance > 0.4 * most and result.displacement is None


@pytest.mark.parametrize("preset", ["direct", "iterative"])
def test_a_force_and_a_prescribed_displacement_add_up(preset):
    """Both ends of a bar are held, one is moved, and a force acts half-way."""
    bar = PULLED | {
        "support": [{"where": {"x": 0.0}}, {"where": {"x": 2.0}, "displacement": [0.01, 0]}],
        "load": [{"where": {"x": 1.0}, "force": [3e7, 0]}],
        "solver.linear_solver": preset,
    }
    assert solid_work(bar) == pytest.approx(E * 0.01**2 / 2 + 3e7**2 / (2 * E), rel=1e-7)


def pushed_bar(tmp_path):
    return turned_bar(tmp_path / "bar.inp", (8, 4)) | {
        "support": [
            {"where": "rest", "fix": ["normal"]},
            {"where": "far", "fix": ["normal"], "displacement": list(-0.01 * TURN[2][:, 0])},
        ],
        "load": [],
    }


def test_a_skew_displacement_holds_in_the_run_the_verification_and_calculix(tmp_path):
    topopt.optimize(cantilever((4, 4), pushed_bar(tmp_path) | WHOLE), output=tmp_path)
    work = (LAME + 2 * SHEAR) * 0.01**2 / 2
    assert solid_work(pushed_bar(tmp_path)) == pytest.approx(work, rel=1e-3)
    assert topopt.verify(tmp_path)["compliance"] == pytest.approx(work, rel=1e-6)
    assert calculix_works(tmp_path) == pytest.approx([work], rel=1e-4)


@pytest.mark.parametrize("skew", [False, True])
def test_the_monolithic_system_starts_in_equilibrium(tmp_path, skew):
    system = topopt.monolithic_system(
        cantilever((10, 10), pushed_bar(tmp_path) if skew else PULLED)
    )
    before = system.state.dat.data_ro[1].copy()
    for condition in system.bcs:
        condition.apply(system.state)
    assert system.state.dat.data_ro[1] == pytest.approx(before)
    assert abs(assemble(system.residual, bcs=system.bcs).dat.data_ro[1]).max() < 1e-9 * E * 0.01


@pytest.mark.parametrize("cells", [(8, 72), (4, 32, 3)])
def test_a_pinned_ring_agrees_with_calculix(tmp_path, cells):
    geometry, masks = ring(cells)
    along, across = (TURN[len(cells)][:, axis].tolist() for axis in (0, 1))
    offsets = (geometry.points - 5) @ TURN[len(cells)]
    seat = masks["rim"] & (offsets[:, 0] < -1)
    stop = masks["rim"] & (offsets[:, 1] > 1.8)
    settings = with_groups(tmp_path / "ring.inp", geometry, seat=seat, stop=stop, **masks) | {
        "support": [
            {"where": "seat", "fix": ["radial", *["axial"] * (len(cells) - 2)]},
            {"where": "stop", "displacement": np.multiply(across, -1e-4).tolist()},
        ],
        "load": [{"where": "bore", "bearing": np.multiply(along, 1e6).tolist()}],
    }
    topopt.optimize(cantilever((4, 4), settings | WHOLE), output=tmp_path)
    verified = topopt.verify(tmp_path)["compliance"]
    assert calculix_works(tmp_path) == pytest.approx([verified], rel=0.01)
    assert solid_work(settings) == pytest.approx(verified, rel=0.06)


def forces_on(geometry, load, **more):
    groups = {
        name: Group(nodes=np.flatnonzero(mask)) for name, mask in more.pop("masks", {}).items()
    }
    problem = cantilever((4,) * geometry.dimension, {"load": [load], **more})
    return load_cases(problem, Geometry(geometry.points, geometry.cells, groups))[0].force


@pytest.mark.parametrize("cells", [(5, 3), (4, 3, 2)])
def test_a_remote_force_has_its_resultant_and_no_moment_about_its_point(cells):
    geometry, force, at = (
        distorted(cells),
        [3.0, -5.0, 2.0][: len(cells)],
        [4.0, 0.2, -1.0][: len(cells)],
    )
    forces = forces_on(geometry, {"where": {"x": 2.0}, "force": force, "at": at})
    assert forces.sum(axis=0) == pytest.approx(force)
    moments = (geometry.points - at).T @ forces
    assert moments == pytest.approx(moments.T)


@pytest.mark.parametrize("cells", [(2, 96), (2, 96, 3)])
def test_a_bearing_load_presses_on_half_the_bore_by_the_cosine(cells):
    (geometry, masks), along = ring(cells), TURN[len(cells)][:, 1]
    forces = forces_on(geometry, {"where": "bore", "bearing": (7 * along).tolist()}, masks=masks)
    assert forces.sum(axis=0) == pytest.approx(7 * along)
    outwards = ((geometry.points - 5) @ TURN[len(cells)])[:, :2]
    assert not forces[outwards[:, 1] < -0.05].any()
    # ∫cos θ over ∫cos² θ
    assert np.linalg.norm(forces, axis=1).sum() == pytest.approx(7 * 4 / np.pi, rel=2e-3)
    own = (forces @ TURN[len(cells)])[:, :2]
    assert outwards[:, 0] * own[:, 1] == pytest.approx(outwards[:, 1] * own[:, 0], abs=1e-6)


def test_half_a_bore_leaves_the_sideways_push_to_its_symmetry_plane():
    flat = box([1.0, 1.0], [2, 48])
    radius, angle = 1 + flat.points[:, 0], np.pi * flat.points[:, 1]
    half = Geometry(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]), flat.cells)
    more = {"masks": {"bore": radius == 1}, "symmetry": [{"where": {"y": 0.0}}]}
    forces = forces_on(half, {"where": "bore", "bearing": [1.0, 0]}, **more)
    assert forces.sum(axis=0) == pytest.approx([1, 2 / np.pi], rel=2e-3)


CLAMP = {"where": {"x": 0.0}}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"support.fix": ["radial"]}, r"support\[0\].where: fix = 'radial' needs a cylinder"),
        ({"support.fix": ["axial"]}, "axial means nothing on a 2D mesh"),
        ({"support": [{"where": {"x": 1.0, "y": 0.5}, "fix": ["normal"]}]}, "has no normal"),
        ({"support.fix": ["x"], "support.displacement": [0, 1]}, "no part in the directions"),
        ({"support.displacement": [0, 0, 1]}, "displacement: needs 2"),
        (
            {"support": [CLAMP, {"where": {"y": 0.0}, "displacement": [1, 0]}]},
            r"support\[0\], support\[1\]: prescribe different",
        ),
        ({"support.displacement": [0, 1], "limit": [{"compliance": 1.0}]}, "cannot be limited"),
        ({"support.displacement": [0, 1], "load": []}, "without straining"),
        ({"load": [{"where": {"x": 2.0}, "bearing": [0, 1]}]}, "a bearing load needs a cylinder"),
        ({"load.at": [3, 0]}, "at goes with force"),
        ({"load": [{"where": {"x": 2, "y": 0}, "force": [0, 1], "at": [3, 0]}]}, "a moment needs"),
    ],
)
def test_mistakes_are_named(settings, cause):
    with pytest.raises(ProblemError, match=cause):
        solid_work(settings)
