"""A deck's own material, supports and loads."""

import numpy as np
import pytest
from decks import BDF, BLOCK, INP, card, elements, line, nodes
from helpers import calculix_works, installed

import firedrake_topopt as topopt
from benchmarks import calculix
from firedrake_topopt import Problem, ProblemError
from firedrake_topopt.mesh.conditions import build_conditions
from firedrake_topopt.mesh.geometry import box
from firedrake_topopt.mesh.reader import geometry_of

ALL = ["material", "supports", "loads"]
SETS = """*NSET, NSET=ROOT, GENERATE\n1, 9\n*NSET, NSET=TIP, GENERATE\n37, 45
*ELSET, ELSET=ALL, GENERATE\n1, 16\n*ELSET, ELSET=END, GENERATE\n13, 16
*SURFACE, NAME=FACE\nEND, S4\n*NODE\n99, 6, 1, 1
"""
STEEL = (
    "*MATERIAL, NAME=M\n*ELASTIC\n200, 0.3\n*DENSITY\n2\n*SOLID SECTION, ELSET=ALL, MATERIAL=M\n"
)
HELD = INP + SETS + STEEL + "*BOUNDARY\nROOT, ENCASTRE\n"
BULK = BDF + card("PSOLID", 1, 5) + card("MAT1", 5, 200.0, 80.0, "", 2.0)
BULK += card("SPC1", 1, 123, 1, "THRU", 9)
RBE2 = card("GRID", 99, "", 6.0, 1.0, 1.0) + card("RBE2", 70, 99, 123, *range(37, 46))


def step(*cards, head="*STEP"):
    return "\n".join([head, "*STATIC", *cards, "*END STEP\n"])


def nastran(bulk, control="SPC = 1\nLOAD = 2"):
    return f"SOL 101\nCEND\n{control}\nBEGIN BULK\n{BULK}{bulk}ENDDATA\n"


def problem(folder, text, settings=None):
    path = folder / ("deck.bdf" if "GRID" in text else "deck.inp")
    path.write_text(text)
    data = {"mesh": {"file": str(path), "take": ALL}, "design": {"volume_fraction": 0.6}}
    return Problem.from_dict(data, settings)


def taken(folder, text, settings=None):
    """The geometry, its conditions, and each case's force and moment about the origin."""
    geometry = geometry_of(given := problem(folder, text, settings))
    conditions = build_conditions(given, geometry)
    loads = {case.name: case.force + case.body_force for case in conditions.cases}
    totals = {
        name: np.r_[f.sum(axis=0), np.cross(geometry.points, f).sum(axis=0)].round(9).tolist()
        for name, f in loads.items()
    }
    return geometry, conditions, totals


def acting(force, at, moment=0, also=0):
    return pytest.approx([*np.add(force, also), *(np.cross(at, force) + moment)])


def test_steps_carry_their_loads_over(tmp_path):
    steps = [
        step("*CLOAD", "45, 3, 1", "45, 3, 2", "45, 2, 5"),
        step("*CLOAD", "45, 3, 7", "*DLOAD", "END, P4, 1"),
        "*STEP\n*BUCKLE\n1\n*CLOAD\n45, 1, 99\n*END STEP\n",
        step("*CLOAD, OP=NEW", "41, 3, 1", head="*STEP, NAME=Last"),
        step(
            "*LOAD CASE, NAME=A", "*CLOAD", "45, 1, 1", "*END LOAD CASE", head="*STEP, PERTURBATION"
        ),
    ]
    geometry, _, totals = taken(tmp_path, HELD + "".join(steps))
    assert totals == {
        "step 1": acting([0, 5, 3], [4, 2, 2]),
        "step 2": acting([0, 5, 7], [4, 2, 2], [0, -4, 4], also=[-4, 0, 0]),
        "Last": acting([-4, 0, 1], [4, 1, 1]),
        "A": acting([1, 0, 0], [4, 2, 2]),
    }
    assert "'step 3' is not a static step" in geometry.facts.warnings[0]


COUPLED = "*COUPLING, REF NODE=99, SURFACE=FACE, CONSTRAINT NAME=C\n"
PULLED = step("*CLOAD", "99, 3, 2", "99, 4, 3")
LEVER = acting([0, 0, 2], [6, 1, 1], [3, 0, 0])
BY_LEVER = card("FORCE", 2, 99, 0, 2.0, 0.0, 0.0, 1.0) + card("MOMENT", 2, 99, 0, 3.0, 1.0)
LOADS = {
    "surface pressure": (HELD + step("*DSLOAD", "FACE, P, 2"), acting([-8, 0, 0], [4, 1, 1])),
    "traction": (HELD + step("*DSLOAD", "FACE, TRVEC, 2, 0, 0, 5"), acting([0, 0, 8], [4, 1, 1])),
    "gravity": (HELD + step("*DLOAD", ", GRAV, 10, 0, 0, -2"), acting([0, 0, -320], [2, 1, 1])),
    "body force": (HELD + step("*DLOAD", "END, BY, 3"), acting([0, 12, 0], [3.5, 1, 1])),
    "spin": (
        HELD + step("*DLOAD", "ALL, CENTRIF, 3, 0,1,0, 0,0,1"),
        acting([192, 0, 0], [2, 1, 1]),
    ),
    "amplitude": (
        HELD + "*AMPLITUDE, NAME=A\n0, 0, 2, 8\n" + step("*CLOAD, AMPLITUDE=A", "45, 3, 1"),
        acting([0, 0, 4], [4, 2, 2]),
    ),
    "own axes": (
        HELD + "*TRANSFORM, NSET=TIP, TYPE=C\n0,1,1, 1,1,1\n" + step("*CLOAD", "42, 2, 1"),
        acting([0, -1, 0], [4, 1, 2]),
    ),
    "distributing": (HELD + COUPLED + "*DISTRIBUTING\n1, 6\n" + PULLED, LEVER),
    "kinematic": (HELD + COUPLED + "*KINEMATIC\n" + PULLED, LEVER),
    "rigid body": (HELD + "*RIGID BODY, NSET=TIP, REF NODE=99\n" + PULLED, LEVER),
    "RBE2": (nastran(RBE2 + BY_LEVER), LEVER),
    "RBE3": (
        nastran(
            RBE2.split("RBE2")[0]
            + card("RBE3", 7, "", 99, 123456, 1.0, 123, 37, 39, 2.0, 123, 43, 45)
            + BY_LEVER
        ),
        LEVER,
    ),
    # 6 at the corner (4, 2, 2) and 0 at the others: a quarter of that, a third of the way across.
    "PLOAD4": (
        nastran(card("PLOAD4", 2, 16, 0.0, 0.0, 6.0, 0.0, 41, 45)),
        acting([-1.5, 0, 0], [4, 5 / 3, 5 / 3]),
    ),
    "PLOAD4 in turn": (
        nastran(card("PLOAD4", 2, 16, 0.0, 6.0, 0.0, 0.0, 41, 45)),
        acting([-1.5, 0, 0], [4, 5 / 3, 4 / 3]),
    ),
    "GRAV": (
        nastran(card("GRAV", 2, 0, 10.0, 0.0, 0.0, -1.0) + card("PARAM", "WTMASS", 0.5)),
        acting([0, 0, -160], [2, 1, 1]),
    ),
    "LOAD in a system": (
        nastran(
            card("LOAD", 2, 2.0, 3.0, 8)
            + card("FORCE", 8, 42, 4, 1.0, 0.0, 1.0)
            + card("CORD2C", 4, "", 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 2.0, 1.0)
        ),
        acting([0, -6, 0], [4, 1, 2]),
    ),
}


@pytest.mark.parametrize("name", LOADS)
def test_a_load_has_its_force_and_moment(tmp_path, name):
    text, expected = LOADS[name]
    geometry, conditions, totals = taken(tmp_path, text)
    assert list(totals.values()) == [expected]
    assert (conditions.fixed == (geometry.points[:, :1] == 0)).all()
    assert ("is approximated" in str(geometry.facts.warnings)) == (
        name in ("kinematic", "rigid body", "RBE2")
    )


def test_subcases_inherit_what_stands_above_them(tmp_path):
    control = (
        "SPC = 1\nLOAD = 2\nSUBCASE 1\nSUBCASE 2\n LABEL = Side\n LOAD = 3\nSUBCASE 3\n METHOD = 1"
    )
    forces = card("FORCE", 2, 45, 0, 1.0, 0.0, 0.0, 1.0) + card("FORCE", 3, 45, 0, 2.0, 0.0, 1.0)
    geometry, _, totals = taken(tmp_path, nastran(forces, control))
    assert totals == {
        "subcase 1": acting([0, 0, 1], [4, 2, 2]),
        "Side": acting([0, 2, 0], [4, 2, 2]),
    }
    assert geometry.taken.material.poisson_ratio == pytest.approx(0.25)  # from E and G


def test_each_step_has_its_own_prescribed_displacement(tmp_path):
    model = INP + SETS + STEEL.replace("0.3", "0") + "*BOUNDARY\nROOT, 1, 3\n"
    text = model + step("*BOUNDARY", "TIP, 1, 1, 0.1") + step("*BOUNDARY", "TIP, 1, 1, 0.3")
    stiffness = 200 * 4 / 4
    compliance = topopt.check(problem(tmp_path, text))["solid_compliance"]
    assert compliance == pytest.approx(stiffness * (0.1**2 + 0.3**2))


def test_a_held_reference_node_holds_its_nodes(tmp_path):
    spider = card("GRID", 99, "", 0.0, 1.0, 1.0) + card("RBE2", 70, 99, 123, *range(1, 10))
    rest = spider + card("FORCE", 2, 45, 0, 1.0, 0.0, 0.0, 1.0)
    for held, warned in ((123456, False), (123, True)):
        text = nastran(rest + card("SPC", 4, 99, held), "SPC = 4\nLOAD = 2")
        geometry, conditions, _ = taken(tmp_path, text)
        assert (
            conditions.fixed.sum() == 27 and ("stiffer" in str(geometry.facts.warnings)) == warned
        )


def test_a_hinge_lets_its_nodes_turn(tmp_path):
    ring = [node for node, (x, y, _) in enumerate(BLOCK.points, 1) if x <= 2 and (x, y) != (1, 1)]
    hinge = card("GRID", 99, "", 1.0, 1.0, 1.0) + card("RBE2", 70, 99, 123, *ring)
    held = (
        card("SPC", 4, 99, 12345) + card("SPC", 4, 45, 2) + card("FORCE", 2, 43, 0, 1.0, 0.0, 1.0)
    )
    geometry, conditions, _ = taken(tmp_path, nastran(hinge + held, "SPC = 4\nLOAD = 2"))
    turn = np.cross([0, 0, 1], geometry.points - 1)[np.subtract(ring, 1)]
    resisted = (conditions.skew + conditions.fixed[:, None] * np.eye(3))[np.subtract(ring, 1)]
    assert resisted @ turn[..., None] == pytest.approx(0) and resisted.trace(
        0, 1, 2
    ) == pytest.approx(2)


def test_a_deck_in_millimetres_has_newtons(tmp_path):
    geometry, _, totals = taken(tmp_path, LOADS["gravity"][0], {"mesh.unit": "mm"})
    assert totals["step 1"] == acting([0, 0, -320], [2e-3, 1e-3, 1e-3])
    assert geometry.taken.material.young_modulus == pytest.approx(200e6)


def test_the_problem_adds_to_what_it_takes(tmp_path):
    own = {"young_modulus": 1, "poisson_ratio": 0, "density": 5}
    more = [{"where": "TIP", "force": [0, 1, 0], "case": "step 1"}]
    settings = {"mesh.take": ["supports", "loads"], "material": own, "load": more}
    assert taken(tmp_path, LOADS["gravity"][0], settings)[2]["step 1"][:3] == pytest.approx(
        [0, 1, -800]
    )


PUSHED = step("*CLOAD", "45, 3, 1")
REFUSALS = {
    "EQUATION": HELD + "*EQUATION\n2\n45, 1, 1, 44, 1, -1\n" + PUSHED,
    "thermal": HELD.replace("*DENSITY", "*EXPANSION") + step("*TEMPERATURE", "TIP, 9"),
    "not isotropic": HELD.replace("*ELASTIC", "*ELASTIC, TYPE=ORTHO") + PUSHED,
    "no section": HELD.replace("ELSET=ALL, MATERIAL", "ELSET=END, MATERIAL") + PUSHED,
    "poisson_ratio": HELD.replace("0.3", "0.5") + PUSHED,
    "HP": HELD + step("*DLOAD", "END, HP, 1"),
    "USER": HELD + step("*CLOAD, USER", "45, 3, 1"),
    "takes no moment": HELD + step("*CLOAD", "45, 4, 1"),
    "no cell has its node": HELD + step("*CLOAD", "99, 1, 1"),
    "'777' is not defined": HELD + step("*CLOAD", "777, 1, 1"),
    "needs a density": HELD.replace("*DENSITY\n2\n", "") + step("*DLOAD", "ALL, GRAV, 1, 1"),
    "share their supports": HELD + PUSHED + step("*BOUNDARY", "41, 1"),
    "no static step": HELD,
    "only some directions": HELD + COUPLED + "*KINEMATIC\n1, 1\n" + PULLED,
    "CELAS2": nastran(card("CELAS2", 50, 1.0, 45, 1) + card("FORCE", 2, 45, 0, 1.0, 1.0)),
    "no load set 2": nastran(""),
    "TEMP": nastran(card("FORCE", 2, 45, 0, 1.0, 1.0), "SPC = 1\nLOAD = 2\nTEMP(LOAD) = 3"),
    "PLOAD1": nastran(card("PLOAD1", 2, 1)),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, words):
    with pytest.raises(ProblemError, match=words):
        taken(tmp_path, REFUSALS[words])


@pytest.mark.parametrize(
    "name", ["achtelg.inp", "beam10p.inp.gz", "beamd.inp.gz", "segment2.inp.gz", "planestress.inp"]
)
def test_total_forces_are_those_of_calculix(name):
    installed("ccx")
    path = calculix.DECKS / name
    assert calculix.force_error(path, geometry_of(calculix.problem_of(path))) < 1e-6


def test_materials_by_section_reach_the_run_the_verification_and_the_deck(tmp_path):
    strip = box([8, 2], [32, 8])
    sets = "*ELSET, ELSET=A, GENERATE\n1, 128\n*ELSET, ELSET=B, GENERATE\n129, 256\n"
    sets += "*NSET, NSET=ROOT, GENERATE\n1, 9\n*ELSET, ELSET=END, GENERATE\n249, 256\n"
    for name, modulus, density in (("A", 400, 3), ("B", 100, 1)):
        sets += f"*MATERIAL, NAME={name}\n*ELASTIC\n{line(modulus, 0)}*DENSITY\n{density}\n"
        sets += f"*SOLID SECTION, ELSET={name}, MATERIAL={name}\n0.1\n"
    text = nodes(strip.points) + elements(strip.cells, "CPS4") + sets
    given = problem(tmp_path, text + step("*BOUNDARY", "ROOT, 1, 2", "*DLOAD", "END, P2, -5"))
    assert topopt.check(given)["solid_compliance"] == pytest.approx(4 / 0.2 / 400 + 4 / 0.2 / 100)
    part = topopt.optimize(given, output=tmp_path / "run").part
    (tmp_path / "deck.inp").unlink()
    verified = topopt.verify(tmp_path / "run")
    assert verified["compliance"] == pytest.approx(part["compliance"], rel=0.05)
    assert verified["mass"] == pytest.approx(part["mass"], rel=0.03)
    assert calculix_works(tmp_path / "run") == pytest.approx([verified["compliance"]], rel=0.01)
