"""Abaqus and CalculiX decks. Expected places follow from the formats' rules."""

import gzip
import re

import numpy as np
import pytest
from decks import BLOCK, INP, bounds, elements, line, nodes, read, select, warned
from helpers import cantilever, cli, distorted, summary, write_problem

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError
from firedrake_topopt.mesh.geometry import box
from firedrake_topopt.mesh.touching import touching_warnings

ENDS = "*Nset, nset=Start, generate\n1, 9\n*Nset, nset=End, gen\n37, 45\n"
PART = f"*Part, name=Bar\n{INP}{ENDS}*End Part\n"


def assembly(*placements, more="", part=PART):
    instances = "".join(
        f"*Instance, name=Bar-{number}, part=BAR\n{placement}\n*End Instance\n"
        for number, placement in enumerate(placements, 1)
    )
    return f"{part}*Assembly, name=A\n{instances}{more}*End Assembly\n"


TIE = """*Surface, type=NODE, name=Left
Bar-1.End, 1.
*Surface, type=NODE, name=Right
Bar-2.Start
*Tie, name=Glue
Right, Left
"""


def on_file(path, settings=None):
    ends = {"support.where": {"x": 0.0}, "load": [{"where": {"x": 8.0}, "force": [0, 0, -1]}]}
    return cantilever((1, 1, 1), {"mesh": {"file": str(path)}, **ends, **(settings or {})})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (assembly("1., 2., 3."), [[1, 2, 3], [5, 4, 5]]),
        # Shifted first, and then turned about z through (1, 0, 0).
        (assembly("2., 0., 0.\n1., 0., 0., 1., 0., 5., 90."), [[-1, 1, 0], [1, 5, 2]]),
        (assembly("0., 0., 0.\n0., 0., 0., 1., 1., 1., 120."), [[0, 0, 0], [2, 4, 2]]),
        (assembly(INP, part="*Part, name=Bar\n*End Part\n"), [[0, 0, 0], [4, 2, 2]]),
        (PART, [[0, 0, 0], [4, 2, 2]]),
        ("*SYSTEM\n1., 1., 1.\n" + INP, [[1, 1, 1], [5, 3, 3]]),
        ("*SYSTEM\n0., 0., 0., 0., 3., 7.\n" + INP, [[-2, 0, 0], [0, 4, 2]]),
        ("*SYSTEM\n0, 0, 1, 0, 0, 2\n1, 0, 9\n" + INP, [[0, 0, 1], [2, 2, 5]]),
        ("*SYSTEM\n1., 1., 1.\n*SYSTEM\n" + INP, [[0, 0, 0], [4, 2, 2]]),
    ],
    ids=range(9),
)
def test_instances_and_systems_place_the_nodes(tmp_path, text, expected):
    geometry = read(tmp_path, text)
    assert bounds(geometry.points) == expected and geometry.cell_volumes.sum() == pytest.approx(16)


@pytest.mark.parametrize(
    ("system", "rows"),
    [
        ("C", [[0, 0, 0], [1, 0, 0], [2, 90, 0], [0, 0, 3]]),
        ("S", [[0, 0, 0], [1, 0, 0], [2, 90, 0], [3, 0, 90]]),
    ],
)
def test_round_coordinates(tmp_path, system, rows):
    text = nodes(np.array(rows), head=f"*NODE, SYSTEM={system}")
    geometry = read(tmp_path, text + "*ELEMENT, TYPE=C3D4\n1, 1, 2, 3, 4\n")
    assert geometry.points.tolist() == [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]]


@pytest.mark.parametrize(
    ("cards", "numbers"),
    [
        ("*NSET, NSET=S\n1, 2,\n3,,4", [1, 2, 3, 4]),
        ("*NSET, NSET=S, GENERATE\n1, 7, 3\n10, 11", [1, 4, 7, 10, 11]),
        ("*NSET, NSET=S\n1\n*NSET, NSET=s\n2", [1, 2]),
        ('*NSET, NSET="a, b"\n1\n*NSET, NSET=S\n"A, B", 5', [1, 5]),
        ("*NSET, NSET=A\n1\n*NSET, NSET=S\nA\n*NSET, NSET=A\n2", [1]),
        ("*NSET, NSET=S\nLater\n*NSET, NSET=LATER\n3", [3]),
        ("*NSET, NSET=A\n6\n*NSET, NSET=S,\nA", [6]),
        ("*ELSET, ELSET=E\n1\n*NSET, NSET=S, ELSET=E", [1, 2, 4, 5, 10, 11, 13, 14]),
        ("*NSET, NSET=A\n2\n*SURFACE, NAME=S, TYPE=NODE\nA, 0.5\n9, 1.", [2, 9]),
        ("*NSET, NSET=S\n1\n" + "*NSET, NSET=S\nS, S\n" * 200, [1]),
    ],
    ids=range(10),
)
def test_every_form_of_node_set(tmp_path, cards, numbers):
    geometry = read(tmp_path, INP + cards)
    assert (select(geometry, "S").nodes() + 1).tolist() == numbers and not warned(geometry)


@pytest.mark.parametrize(
    ("face", "normal"),
    list(enumerate([[0, 0, -1], [0, 0, 1], [0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0]], 1)),
)
def test_faces_of_a_hexahedron(tmp_path, face, normal):
    cube = box([1, 1, 1], [1, 1, 1])
    text = nodes(cube.points) + elements(cube.cells) + f"*SURFACE, NAME=F\n1, S{face}"
    assert select(read(tmp_path, text), "F").surface_weights()[1].sum(axis=0) == pytest.approx(
        normal
    )


@pytest.mark.parametrize(
    ("kind", "face", "normal"),
    [
        ("C3D4", "S1", [0, 0, -0.5]),
        ("C3D4", "S2", [0, -0.5, 0]),
        ("C3D4", "S3", [0.5, 0.5, 0.5]),
        ("C3D4", "S4", [-0.5, 0, 0]),
        ("CPE3", "S2", [1, 1]),
        ("S3", "E3", [-1, 0]),
        ("S3", "S3", [0, -1]),
    ],
)
def test_faces_of_a_simplex(tmp_path, kind, face, normal):
    corners = np.vstack([np.zeros(len(normal)), np.eye(len(normal))])
    text = nodes(corners) + elements(np.arange(len(corners))[None], kind)
    geometry = read(tmp_path, text + f"*SURFACE, NAME=F\n1, {face}")
    assert select(geometry, "F").surface_weights()[1].sum(axis=0) == pytest.approx(normal)


def test_surfaces_without_faces_unions_and_mixed_lists(tmp_path):
    cards = """*ELSET, ELSET=First, GENERATE\n1, 4\n*SURFACE, NAME=Skin\nFirst,
*SURFACE, NAME=A\n13, S4\n*SURFACE, NAME=B\n14, S4\n*SURFACE, NAME=AB, COMBINE=UNION\nA, B
*SURFACE, NAME=Cut, TYPE=CUTTING SURFACE\n0, 0, 0, 1, 0, 0\n*NSET, NSET=Root, GENERATE\n1, 9"""
    geometry = read(tmp_path, INP + cards)
    for where, area in (("Skin", 12), ("AB", 2), (["A", "Root"], 5), (["A", "First"], 13)):
        assert select(geometry, where).surface_weights()[0].sum() == pytest.approx(area)
    with pytest.raises(ProblemError, match="CUTTINGSURFACE"):
        select(geometry, "Cut")


def test_names_in_an_assembly(tmp_path):
    more = "*Node\n1, 9., 9., 9.\n*Nset, nset=RP\n1\n*Nset, nset=Both\nBar-1.1, bar-2.End\n"
    more += "*Elset, elset=Far, instance=Bar-2, generate\n13, 16, 1\n"
    geometry = read(tmp_path, assembly("", "5., 0., 0.", more=more))
    assert bounds(geometry.points[select(geometry, "Bar-2.Start").nodes()]) == [
        [5, 0, 0],
        [5, 2, 2],
    ]
    assert sorted(geometry.points[select(geometry, "Both").nodes(), 0]) == [0] + [9] * 9
    assert select(geometry, "Far").shares() @ geometry.points == pytest.approx([8.5, 1, 1])
    assert select(geometry, "bar-1").shares() @ geometry.points == pytest.approx([2, 1, 1])
    with pytest.raises(ProblemError, match='ambiguous; write "nset Bar-1.End" or "nset Bar-2.End"'):
        select(geometry, "End")
    with pytest.raises(ProblemError, match="reference point"):
        select(geometry, "RP")


def test_tied_instances_are_one_bar(tmp_path):
    read(tmp_path, assembly("", "4., 0., 0.", more=TIE))
    found = topopt.check(on_file(tmp_path / "deck.inp"))
    whole = topopt.check(on_file("", {"mesh": {"size": [8, 2, 2], "cells": [8, 2, 2]}}))
    assert found["solid_compliance"] == pytest.approx(whole["solid_compliance"], rel=1e-10)
    assert found["warnings"] == [] and found["nodes"] == 81


def test_tied_tetrahedra_may_cross_their_diagonals(tmp_path):
    mesh = distorted((4, 2, 2), (4, 2, 2), simplex=True, amount=0)
    part = PART.replace(elements(), elements(mesh.cells, "C3D4"))
    text = assembly("", "4., 0., 0.\n0., 1., 1., 1., 1., 1., 90.", more=TIE, part=part)
    geometry = read(tmp_path, text)
    assert len(geometry.points) == 81 and not geometry.pieces().any()
    assert not warned(geometry) and not touching_warnings(geometry)


@pytest.mark.parametrize(
    ("shift", "tie", "said"),
    [
        ("4., 0.5, 0.", TIE, "do not match"),
        ("4.1, 0., 0.", TIE, "do not match"),
        ("4.1, 0., 0.", TIE.replace("Glue", "Glue, position tolerance=0.2"), "by up to 0.1"),
    ],
    ids=range(3),
)
def test_a_tie_that_does_not_fit_is_named(tmp_path, shift, tie, said):
    assert re.search(
        rf"line \d+: the tie of Right to Left .*{said}",
        warned(read(tmp_path, assembly("", shift, more=tie))),
    )


@pytest.mark.parametrize(
    ("shift", "touches"),
    [
        ("4, 0, 0", True),
        ("4, 0.4, 0.3", True),
        ("3.3, 0.2, 0", True),
        ("", True),
        ("4.2, 0, 0", False),
    ],
)
def test_parts_that_touch_but_are_not_joined(tmp_path, shift, touches):
    said = touching_warnings(read(tmp_path, assembly("", shift)))
    assert ["touch" in text for text in said] == [True] * touches


@pytest.mark.parametrize(
    ("cards", "said"),
    [
        ("*ELEMENT, TYPE=S4R\n99, 1, 2, 5, 4", "shells (S4R)"),
        ("*ELEMENT, TYPE=B31\n99, 1, 45", "beams (B31)"),
        ("*ELEMENT, TYPE=T3D2, ELSET=T\n99, 1, 45\n*SOLID SECTION, ELSET=T\n1.", "trusses (T3D2)"),
        ("*ELEMENT, TYPE=SPRINGA\n99, 1, 45", "springs"),
        ("*CONTACT PAIR, INTERACTION=I\nA, B", "contact conditions (*CONTACT PAIR)"),
        ("*Equation\n2\n1, 1, 1., 2, 1, -1.", "(*EQUATION)"),
        ("*Rigid Body, ref node=1, elset=E", "(*RIGID BODY)"),
        ("*STEP\n*MODEL CHANGE, REMOVE\n1\n*END STEP", "(*MODEL CHANGE)"),
        ("*ELASTIC, TYPE=ORTHO\n1., 2.", "anisotropic"),
        ("*Flux Capacitor", "unknown keywords (*FLUX CAPACITOR)"),
        ("*NSET, NSET=S\n1, 77", "such as 77"),
        ("*ELSET, ELSET=S, GENERATE\n1, 20", "the highest element is 16"),
        (
            "*ELSET, ELSET=A\n1\n*ELSET, ELSET=B\n2\n*SOLID SECTION, ELSET=A, MATERIAL=Steel\n"
            "*SOLID SECTION, ELSET=B, MATERIAL=Wood",
            "different materials (Steel, Wood)",
        ),
    ],
    ids=lambda value: value[:22],
)
def test_what_is_left_out_is_warned_of_by_name(tmp_path, cards, said):
    geometry = read(tmp_path, INP + cards)
    assert said in warned(geometry) and re.search(r"deck\.inp, line (6|7)\d", warned(geometry))
    assert len(geometry.cells) == 16


def test_a_deck_cut_between_two_cells_is_doubted(tmp_path):
    assert "truncated" in warned(read(tmp_path, nodes() + elements(BLOCK.cells[:11])))


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ("*NODE\n50, 1., x, 0.", "line 2: expected a finite number, not 'x'"),
        ("*NODE\n50, 1., nan, 0.", "line 2: the coordinates are not finite"),
        ("*NODE\n1, 5., 5., 5.", "line 2: node 1 is defined twice"),
        ("*ELEMENT, TYPE=C3D8\n17, 1, 2, 3, 4, 5, 6, 7, 99", "line 2: element 17 names node 99"),
        ("*ELEMENT, TYPE=C3D8\n17, 1, 2, 3,", "line 2: is truncated"),
        (
            "*ELEMENT, TYPE=C3D8\n17, 1, 10, 13, 13, 2, 11, 14, 14",
            "line 2: the mesh has 1 degenerate (collapsed",
        ),
        (
            "*ELEMENT, TYPE=C3D6\n17, 1, 10, 13, 2, 11, 14",
            "line 2: the mesh has hexahedra and wedges",
        ),
        ("*ELEMENT, TYPE=CAX4\n17, 1, 2, 3, 4", "line 1: axisymmetric"),
        ("*ELEMENT, TYPE=C3D9X7\n17, 1", "line 1: the element type C3D9X7"),
        ("*ELEMENT\n17, 1", "line 1: *ELEMENT needs TYPE="),
        ("*NSET, NSET=S\n1\nNobody", "line 3: there is no *NSET named 'Nobody'"),
        ("*NSET, NSET=S, GENERATE\n1, 2000000000", "line 2: the range from 1 to 2000000000"),
        ("*NSET, NSET=S, GENERATE\n9, 1", "line 2: the range from 9 to 1"),
        ("*SURFACE, NAME=S\n1, S7", "line 2: a C3D8 has no face S7"),
        ("*NGEN\n1, 45", "line 1: *NGEN makes or moves"),
        ("*PART, NAME=P", "line 1: *PART does not end"),
        ("*INSTANCE, NAME=I, PART=P\n*END INSTANCE", "line 1: there is no *PART named 'P'"),
        ("*SYSTEM\n0, 0, 0, 1, 0, 0\n2, 0, 0", "line 1: *SYSTEM has no axes"),
        ("**\n*INCLUDE, INPUT=absent.inp", "line 2: the included file 'absent.inp' does not exist"),
        ("*INCLUDE, INPUT=deck.inp", "line 1: the includes form a cycle"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_gives_the_file_and_the_line(tmp_path, cards, message):
    with pytest.raises(ProblemError, match=re.escape(f"more.inp, {message}")):
        read(tmp_path, INP + "*INCLUDE, INPUT=more.inp\n", more_inp=cards)


def test_includes_at_any_depth_and_in_any_spelling(tmp_path):
    chain = {f"{n}_inp": f"*include,input={n + 1}.inp" for n in range(1500)}
    files = {"1500_inp": elements(), "my mesh/a_txt": '*Include,\n input="B.TXT"'}
    files["my mesh/b_txt"] = nodes().partition("\n")[2]
    text = "*NODE, INPUT=My Mesh\\a.txt, NSET=All\n*INCLUDE, INPUT=0.inp\n*NSET, NSET=S\nAll"
    geometry = read(tmp_path, text, **chain, **files)
    assert len(geometry.cells) == 16 and len(select(geometry, "S").nodes()) == 45


def test_includes_that_multiply_are_refused(tmp_path):
    files = {f"{n}_inp": f"*INCLUDE, INPUT={n + 1}.inp\n" * 2 for n in range(40)} | {"40_inp": ""}
    with pytest.raises(ProblemError, match="included over 1000 times"):
        read(tmp_path, INP + "*INCLUDE, INPUT=0.inp", **files)


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.inp.gz", gzip.compress(INP.encode())), ("all.msh", INP), ("a.INP", INP.encode("utf-16"))],
    ids=range(3),
)
def test_packed_and_oddly_named_decks(tmp_path, name, content):
    assert len(read(tmp_path, content, name).cells) == 16


@pytest.mark.parametrize(
    ("kind", "given", "modulus"),
    [
        ("CPS4R", None, 1),
        ("S4", None, 1),
        ("CPE4H", None, 1 / (1 - 0.25**2)),
        ("CPE4", "stress", 1),
    ],
)
def test_the_element_type_settles_the_plane(tmp_path, kind, given, modulus):
    strip = box([8, 1], [4, 1])
    read(tmp_path, nodes(strip.points) + elements(strip.cells, kind))
    settings = {
        "mesh.plane": given,
        "support": [{"where": {"x": 0.0}, "fix": ["x"]}, {"where": {"y": 0.0}, "fix": ["y"]}],
        "load": [{"where": {"x": 8.0}, "force": [1, 0]}],
    }
    found = topopt.check(on_file(tmp_path / "deck.inp", settings))
    assert found["solid_compliance"] == pytest.approx(8 / (10e9 * modulus), rel=1e-9)


def test_mixed_planes_and_another_thickness_are_not_passed_over(tmp_path):
    strip = box([8, 1], [2, 1])
    text = nodes(strip.points) + elements(strip.cells[:1], "CPS4, ELSET=A")
    read(tmp_path, text + elements(strip.cells[1:], "CPE4", 2) + "*SOLID SECTION, ELSET=A\n2.5,")
    problem = on_file(tmp_path / "deck.inp", {"load.force": [0, 1]})
    with pytest.raises(ProblemError, match="mesh.plane: .* choose one"):
        topopt.check(problem)
    problem = problem.with_settings({"mesh.plane": "stress"})
    assert "sections are 2.5 thick" in topopt.check(problem)["warnings"][0]
    assert topopt.check(problem.with_settings({"mesh.thickness": 2.5}))["warnings"] == []


def test_a_collapsed_quadrilateral_is_a_triangle(tmp_path):
    text = nodes(np.array([[0, 0], [1, 0], [1, 1], [0, 1], [3, 0]])) + "*ELEMENT, TYPE=CPS4\n"
    geometry = read(tmp_path, text + line(1, 1, 2, 3, 4) + line(2, 2, 5, 3, 3))
    assert sorted(geometry.cell_volumes) == pytest.approx([0.5, 0.5, 1])


def test_several_parts_in_included_files_run_to_a_design(tmp_path):
    fine = box([4, 2, 2], [8, 4, 4])
    part = f"*Part, name=Bar\n{nodes(fine.points)}{elements(fine.cells, 'C3D8R')}"
    part += "*Nset, nset=Start, generate\n1, 25\n*Nset, nset=End, generate\n201, 225\n*End Part\n"
    other = "*Instance, name=Bar-2, part=Tip\n4., 0., 0.\n*End Instance\n*Include, input=tie.inp\n"
    includes = "*Include, input=parts/bar.inp\n*Include, input=parts/tip.inp\n"
    files = {"parts/bar_inp": part, "parts/tip_inp": part.replace("Bar", "Tip"), "tie_inp": TIE}
    read(tmp_path, assembly("", more=other, part=includes), **files)
    settings = {"mesh": {"file": "deck.inp"}, "support.where": "Bar-1.Start"}
    settings["load"] = [{"where": "Bar-2.End", "force": [0, 0, -1e6]}]
    settings["solver"] = {"warm_up_steps": 10, "tolerance": 0.1, "sizing_steps": 0}
    done = cli("run", write_problem(tmp_path, settings=settings), "-o", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    found = summary(tmp_path / "run")
    assert (found["volume"], found["volume_fraction"]) == pytest.approx((32, 0.5))
    # Timoshenko's beam: F² (L³/3EI + L/κGA).
    beam = 1e12 * (8**3 / (3 * 10e9 * 16 / 12) + 8 / (5 / 6 * 4e9 * 4))
    assert found["solid_compliance"] == pytest.approx(beam, rel=0.04)
