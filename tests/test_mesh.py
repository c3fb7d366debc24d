"""Mesh files, selections, loads on nodes, and problems that make no sense on their mesh."""

import re
from functools import partial

import gmsh
import meshio
import numpy as np
import pytest
from decks import select
from helpers import cantilever, distorted, shared, write_mesh
from hypothesis import given
from hypothesis import settings as effort
from hypothesis import strategies as st

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError
from firedrake_topopt.mesh.conditions import build_conditions
from firedrake_topopt.mesh.geometry import Geometry, box
from firedrake_topopt.mesh.nearest import nearest
from firedrake_topopt.mesh.reader import read_geometry

# Firedrake's kernels make the processor flush subnormal numbers to zero.
floats = partial(st.floats, allow_subnormal=False)


def span(length):
    return st.tuples(floats(0, 0.45), floats(0.5, 1)).map(lambda ends: [length * e for e in ends])


@given(span(2), span(1), st.booleans(), st.integers(0, 5))
def test_a_patch_has_its_exact_area_and_normal(xs, ys, simplex, seed):
    geometry = distorted((5, 3, 2), simplex=simplex, seed=seed)
    areas, normals = select(geometry, {"x": xs, "y": ys, "z": 1.0}).surface_weights()
    area = np.ptp(xs) * np.ptp(ys)
    assert areas.sum() == pytest.approx(area, abs=1e-5)
    assert normals.sum(axis=0) == pytest.approx([0, 0, area], abs=1e-5)


@given(span(2))
def test_a_strip_has_its_exact_centre(xs):
    geometry = distorted((7, 3))
    shares = select(geometry, {"x": xs, "y": 0.0}).shares()
    assert shares @ geometry.points == pytest.approx([np.mean(xs), 0], abs=1e-5)


@given(floats(0, 0.99), floats(0, 0.01))
def test_a_thin_region_never_vanishes(low, width):
    geometry = box([2, 1], [6, 3])
    heights = geometry.points[
        geometry.cells[select(geometry, {"y": [low, low + width]}).cells()], 1
    ]
    assert heights.min() <= low + 1e-5 and heights.max() >= low + width - 1e-5


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ({"x": 1.0, "y": 0.5, "z": 0.5}, 1),
        ({"x": 2.0, "z": 0.0}, 3),
        ({"x": 1.0}, 9),
        ({"sphere": {"center": [1, 0.5, 0.5], "radius": 0.5}}, 7),
        ({"cylinder": {"center": [1, 0.5, 0.5], "radius": 0.1, "axis": "x"}}, 5),
        ({"cylinder": {"center": [0, 0, 0], "radius": 0.1, "axis": [1, 1, 1]}, "x": [0, 0.5]}, 2),
    ],
)
def test_selections_hold_the_expected_nodes(where, count):
    place = select(box([2, 1, 1], [4, 2, 2]), where)
    assert len(place.nodes()) == count
    assert place.shares().sum() == pytest.approx(1)


def test_a_force_on_an_edge_spreads_by_length():
    shares = select(box([2, 1, 1], [4, 2, 2]), {"x": 2.0, "z": 0.0}).shares()
    assert shares[shares > 0] == pytest.approx([0.25, 0.5, 0.25])


def test_a_moment_has_no_resultant():
    geometry = distorted((4, 3, 3))
    problem = cantilever((4, 3, 3), {"load": [{"where": {"x": 2.0}, "moment": [3.0, -1.0, 2.0]}]})
    force = build_conditions(problem, geometry).cases[0].force
    assert force.sum(axis=0) == pytest.approx([0, 0, 0], abs=1e-12)
    assert np.cross(geometry.points, force).sum(axis=0) == pytest.approx([3, -1, 2])


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        ((4, 2), {"support": []}, "translation along x, translation along y"),
        ((4, 2), {"support.fix": ["x"]}, "rigid body: translation along y"),
        ((4, 2), {"support.where.y": 0.0}, "rigid body: rotation about z"),
        ((4, 2, 2), {"support.where.z": 0.0}, "rigid body: rotation about y"),
        ((4, 2), {"support.fix": ["z"]}, "support[0].fix"),
        ((4, 2), {"load.traction": [0, 0]}, "load[0].traction: the load is zero"),
        ((4, 2), {"load.traction": [0, 0, 1]}, "load[0].traction: needs 2"),
        ((4, 2), {"load.where": {"x": 0.0}}, "only on nodes fixed"),
        ((4, 2), {"load.where": {"x": 3.0}}, "load[0].where: matches nothing"),
        ((4, 2), {"load.where": {"x": 2.0, "y": 0.0}}, "use force"),
        ((4, 2), {"support.where": {"x": 0.1}}, "the nearest node is (0, 0)"),
        ((4, 2), {"support.where": "left"}, "unknown group 'left'"),
        ((4, 2), {"load.where.z": 0.0}, "z means nothing"),
        ((4, 2), {"symmetry": [{"where": {"y": 0.5}}]}, "cuts through the mesh"),
        ((4, 2), {"solid": [{"where": {"x": [0, 1.5]}}]}, "solid regions alone fill"),
        ((4, 2), {"void": [{"where": {"x": [0.5, 1.5]}}]}, "void regions leave"),
        (
            (8, 4),
            {"solid": [{"where": {"x": [0, 0.5]}}], "void": [{"where": {"y": [0, 0.25]}}]},
            "overlaps void[0]",
        ),
        ((4, 2, 2), {"mesh.plane": "stress"}, "mesh.plane: is for 2D"),
        ((9000, 9000, 9000), {}, "GiB of memory"),
        (
            (4, 2),
            {"limit": [{"compliance": 1}], "solver.strategy": "sand"},
            'need strategy = "nand"',
        ),
        ((4, 2), {"solver.petsc_options": {"pc_type": "lu"}}, "must start with"),
        ((4, 2), {"design.initial": "nowhere"}, "design.initial"),
    ],
)
def test_a_senseless_problem_is_refused_with_its_cause(cells, settings, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        topopt.check(cantilever(cells, settings))


@pytest.mark.parametrize("offset", [[3, 0], [2, 1]])
def test_a_loose_or_hinged_piece_is_found(tmp_path, offset):
    one = box([2, 1], [2, 1])
    points, inverse = np.unique(
        np.vstack([one.points, one.points + offset]), axis=0, return_inverse=True
    )
    two = Geometry(points, inverse[np.vstack([one.cells, one.cells + len(one.points)])])
    with pytest.raises(ProblemError, match="loose piece"):
        topopt.check(cantilever(settings=write_mesh(tmp_path / "m.vtu", two)))


@pytest.fixture(scope="module")
def gmsh_files(tmp_path_factory):
    """One block of tetrahedra, with a named end, in every format that Gmsh writes."""
    folder = tmp_path_factory.mktemp("pièces jointes")
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], 7, name="Côté fixe")
    gmsh.model.addPhysicalGroup(3, [1], 8, name="body")
    gmsh.model.addPhysicalGroup(3, [1], 9, name="body again")
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    for suffix in ("bdf", "med", "unv", "vtk"):
        gmsh.write(str(folder / f"block.{suffix}"))
    gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
    gmsh.write(str(folder / "block.inp"))
    for version in (2.2, 4.1):
        for binary in (0, 1):
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.write(str(folder / f"{version}-{binary}.msh"))
    gmsh.model.mesh.setOrder(2)
    gmsh.write(str(folder / "curved.msh"))
    gmsh.finalize()
    text = (folder / "4.1-0.msh").read_text(encoding="utf-8")
    (folder / "WINDOWS.MSH").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    return folder


@pytest.mark.parametrize(
    "name",
    [
        "2.2-0.msh",
        "2.2-1.msh",
        "4.1-0.msh",
        "4.1-1.msh",
        "curved.msh",
        "WINDOWS.MSH",
        "block.bdf",
        "block.inp",
        "block.med",
        "block.unv",
        "block.vtk",
    ],
)
def test_every_format_gives_the_same_body(gmsh_files, name):
    geometry = read_geometry(gmsh_files / name)
    assert geometry.cell_volumes.sum() == pytest.approx(2)
    if name.lower().endswith("msh"):
        end = select(geometry, {"x": 0.0}).shares()
        for group in ("Côté fixe", "côté FIXE", 7):
            assert select(geometry, group).shares() == pytest.approx(end)
        assert len(select(geometry, "body again").cells()) == len(geometry.cells)
        with pytest.raises(ProblemError, match="known: .*Côté fixe, body"):
            select(geometry, "other")


@pytest.mark.parametrize(
    "name",
    ["2.2-0.msh", "4.1-0.msh", "4.1-1.msh", "block.bdf", "block.med", "block.unv", "block.vtk"],
)
@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_a_truncated_file_is_refused(gmsh_files, tmp_path, name, share):
    raw = (gmsh_files / name).read_bytes()
    (tmp_path / name).write_bytes(raw[: int(share * len(raw))])
    with pytest.raises(
        ProblemError, match=r"mesh\.file: .* " + ("truncated" if share else "empty")
    ):
        read_geometry(tmp_path / name)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf"])
def test_cell_fields_unused_nodes_and_inverted_cells(tmp_path, suffix):
    grid = box([2, 1], [4, 2])
    untidy = Geometry(np.vstack([[[9.0, 9.0]], grid.points]), grid.cells[:, ::-1] + 1)
    write_mesh(tmp_path / f"m.{suffix}", untidy, cell_data={"zone": [np.arange(8) // 6]})
    geometry = read_geometry(tmp_path / f"m.{suffix}")
    assert geometry.points.shape == (15, 2) and geometry.cell_volumes == pytest.approx(0.25)
    assert select(
        geometry, {"field": "zone", "value": 1}
    ).shares() @ geometry.points == pytest.approx([1.75, 0.5])


def test_missing_degenerate_and_mixed_meshes_are_refused(tmp_path):
    with pytest.raises(ProblemError, match="does not exist"):
        read_geometry(tmp_path / "absent.msh")
    grid = box([2, 1], [2, 1])
    write_mesh(tmp_path / "flat.vtu", Geometry(grid.points.clip(0, 1), grid.cells))
    with pytest.raises(ProblemError, match="1 degenerate"):
        read_geometry(tmp_path / "flat.vtu")
    cube = box([1, 1, 1], [1, 1, 1])
    meshio.Mesh(cube.points, [("hexahedron", cube.cells), ("tetra", [[0, 1, 2, 4]])]).write(
        tmp_path / "mixed.vtu"
    )
    with pytest.raises(ProblemError, match="remesh with tetrahedra alone"):
        read_geometry(tmp_path / "mixed.vtu")


@pytest.mark.parametrize(
    ("name", "supports", "load"),
    [
        (
            "MBB.inp",
            [{"where": "fixed_support"}, {"where": "roller_support", "fix": ["y"]}],
            {"x": 100.0, "y": 50.0},
        ),
        ("mixedtriquad.msh", [{"where": {"group": "boundary", "x": [-1, -0.3]}}], {"x": [0.3, 1]}),
        ("tagged_gmsh4.msh", [{"where": "tagged"}], {"y": -0.5}),
    ],
)
def test_public_meshes_give_a_design(name, supports, load):
    settings = {
        "mesh": {"file": str(shared(f"meshes/{name}"))},
        "support": supports,
        "load": [{"where": load, "force": [0, -1]}],
    }
    result = topopt.optimize(cantilever(settings=settings))
    assert result.converged and result.total_force == pytest.approx([0, -1])
    assert result.solid_compliance < result.compliance


@given(floats(1e-4, 1e4), st.booleans(), st.integers(0, 100))
@effort(max_examples=6)
def test_design_ignores_scale_mirroring_and_numbering(tmp_path_factory, scale, mirrored, seed):
    def compliance(geometry, factor, sign):
        settings = {
            **write_mesh(tmp_path_factory.mktemp("mesh") / "m.vtu", geometry),
            "load": [{"where": {"x": 2.0 * factor * sign}, "force": [0.2 * sign, -1]}],
            "solver.max_steps": 2,
        }
        return topopt.optimize(cantilever(settings=settings)).compliance

    grid = distorted((6, 3))
    order, sign = np.random.default_rng(seed).permutation(len(grid.points)), -1 if mirrored else 1
    other = Geometry(grid.points[order] * [sign * scale, scale], np.argsort(order)[grid.cells])
    assert compliance(other, scale, sign) == pytest.approx(compliance(grid, 1, 1), rel=1e-7)


def gmsh_22(cells, more=""):
    """Two unit squares side by side."""
    nodes = "1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n5 1 1 0\n6 2 1 0"
    listed = "".join(f"{number} {cell}\n" for number, cell in enumerate(cells, 1))
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n{nodes}\n$EndNodes\n"
        f"$Elements\n{len(cells)}\n{listed}$EndElements\n{more}"
    )


def test_gmsh_22_gives_each_cell_its_own_group_and_data(tmp_path):
    data = '$ElementData\n1\n"zone"\n1\n0.0\n3\n0\n1\n2\n1 4\n2 9\n$EndElementData\n'
    (tmp_path / "m.msh").write_text(gmsh_22(["3 2 7 1 1 2 5 4", "3 2 8 1 2 3 6 5"], data))
    geometry = read_geometry(tmp_path / "m.msh")
    for where, x in ((7, 0.5), (8, 1.5), ({"field": "zone", "value": 9}, 1.5)):
        assert select(geometry, where).shares() @ geometry.points == pytest.approx([x, 0.5])


def test_gmsh_runs_no_script_and_spares_the_callers_model(tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (tmp_path / "m.msh").write_text(gmsh_22(["3 2 7 1 1 2 5 4"]))
    (tmp_path / "m.msh.opt").write_text(script)
    (tmp_path / "script.msh").write_text(script)
    gmsh.initialize(interruptible=False)
    gmsh.model.add("mine")
    assert len(read_geometry(tmp_path / "m.msh").cells) == 1
    assert gmsh.model.getCurrent() == "mine"
    gmsh.finalize()
    with pytest.raises(ProblemError, match="not in its format"):
        read_geometry(tmp_path / "script.msh")
    assert not (tmp_path / "ran").exists()


def test_a_universal_files_groups_of_nodes(gmsh_files, tmp_path):
    group = f"{20:10}{f'{0:10}' * 6}{1:10}\ncorner\n{7:10}{1:10}{0:10}{0:10}\n"
    text = (gmsh_files / "block.unv").read_text(encoding="utf-8")
    (tmp_path / "m.unv").write_text(f"{text}    -1\n  2467\n{group}    -1\n", encoding="utf-8")
    geometry = read_geometry(tmp_path / "m.unv")
    assert geometry.points[select(geometry, "corner").nodes()].tolist() == [[0, 0, 1]]


def test_a_structured_vtk_file(tmp_path):
    (tmp_path / "m.vtk").write_text(
        "# vtk DataFile Version 3.0\nvoxels\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 2\n"
        "ORIGIN 0 0 0\nSPACING 1 2 3\nCELL_DATA 2\nSCALARS zone int\nLOOKUP_TABLE default\n4 9\n"
    )
    geometry = read_geometry(tmp_path / "m.vtk")
    assert geometry.cell_volumes == pytest.approx([6, 6])
    assert select(geometry, 9).shares() @ geometry.points == pytest.approx([1.5, 1, 1.5])


def test_a_plate_with_units_needs_its_thickness():
    settings = {
        "mesh.size": ["80 mm", "40 mm"],
        "material.young_modulus": "70 GPa",
        "load": [{"where": {"x": "80 mm"}, "force": [0, "-1 kN"]}],
    }
    (warning,) = topopt.check(cantilever((4, 2), settings))["warnings"]
    assert "mesh.thickness" in warning and "1 m thick" in warning
    assert not topopt.check(cantilever((4, 2), settings | {"mesh.thickness": "1 m"}))["warnings"]


def test_points_on_a_plane_through_zero_are_found_once_kernels_are_loaded():
    """Those are compiled with -ffast-math, which may flush tiny numbers to zero for all."""
    topopt.check(cantilever((2, 2)))
    points = np.column_stack([np.arange(99) > 80, np.arange(99) / 1000]).astype(float)
    distances, found = nearest(points, points + [0, 1e-4])
    assert np.array_equal(found, np.arange(99)) and distances == pytest.approx(1e-4)
