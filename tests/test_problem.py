"""Reading, validating and writing problem files."""

import codecs
import re
import tomllib

import pytest
import tomli_w
from helpers import EXAMPLES, cantilever, python, tables
from hypothesis import given
from hypothesis import strategies as st

from firedrake_topopt import Problem, ProblemError
from firedrake_topopt.problem.files import parse_setting
from firedrake_topopt.problem.tables import Mesh
from firedrake_topopt.problem.units import to_si

TEXT = tomli_w.dumps(tables(settings={"load.case": "été"}))
positive = st.floats(1e-6, 1e12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"material.young_modulous": 1}, "did you mean 'young_modulus'"),
        ({"solvers.tolerance": 1}, "did you mean 'solver'"),
        ({"material.young_modulus": None}, "material.young_modulus: is missing"),
        ({"material.young_modulus": -1}, "material.young_modulus: should be greater than 0"),
        ({"material.young_modulus": float("nan")}, "material.young_modulus: expected a finite"),
        ({"material.young_modulus": True}, "material.young_modulus: expected a number"),
        ({"material.young_modulus": "3 mm"}, "young_modulus: '3 mm' has the wrong unit"),
        ({"material.young_modulus": "3 gigs"}, "unknown unit"),
        ({"material.young_modulus": "9**9**9 Pa"}, "neither a number nor a quantity"),
        ({"material.young_modulus": "__import__('os')"}, "neither a number nor a quantity"),
        ({"material.young_modulus": "10 GPa"}, "mesh.size[0]: the unit of 2.0 is in doubt"),
        ({"material.poisson_ratio": 0.5}, "material.poisson_ratio: should be less than 0.5"),
        ({"mesh.cells": [4, 2.5]}, "mesh.cells[1]"),
        ({"mesh.cells": [4, 2, 2]}, "mesh: size and cells"),
        ({"design.volume_fraction": 40}, "design.volume_fraction: should be less than 1"),
        ({"design.volume_fraction": None}, "volume_fraction is missing"),
        ({"design.initial": 2}, "design.initial: should be less than or equal to 1"),
        ({"design.objective": "mechanism"}, "port"),
        ({"solver.strategy": "simp"}, "solver.strategy: should be 'accelerated', 'sand' or"),
        ({"load": None}, "there is no load"),
        ({"load.force": [0, 1]}, "load[0]: give exactly one"),
        ({"load.where.x": [2, 1]}, "load[0].where.x: a range goes from low to high"),
        ({"load[3].force": [0, 1]}, "expected an index"),
        ({"load": [{"gravity": [0, -9.8]}]}, "needs material.density"),
        ({"support": {"where": {"x": 0}}}, "support: expected a list"),
    ],
)
def test_a_fault_names_its_key_and_cause(settings, message):
    with pytest.raises(ProblemError, match=re.escape(message)):
        cantilever(settings=settings)


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("material", "Material").replace("where", "WHERE").encode(),
        TEXT.replace("2.0", "2").replace("24,", "24.0,").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, raw):
    path = tmp_path / "mon problème.toml"
    path.write_bytes(raw)
    assert (
        Problem.from_file(path).model_dump()
        == cantilever(settings={"load.case": "été"}).model_dump()
    )


@pytest.mark.parametrize(
    ("raw", "message"),
    [
        (TEXT.encode("cp1252"), "not UTF-8"),
        (TEXT.encode()[:30], "not valid TOML"),
        (b"", "is missing"),
    ],
)
def test_an_unreadable_file_is_named(tmp_path, raw, message):
    (tmp_path / "bad.toml").write_bytes(raw)
    with pytest.raises(ProblemError, match=f"bad.toml: .*{message}"):
        Problem.from_file(tmp_path / "bad.toml")


@given(
    positive,
    st.sampled_from(
        [
            ("GPa", "stress", 1e9),
            ("N/mm^2", "stress", 1e6),
            ("N/mm²", "stress", 1e6),
            ("psi", "stress", 6894.757293168),
            ("µm", "length", 1e-6),
            ("in", "length", 0.0254),
            ("kN m", "moment or work", 1e3),
            ("g/cm^3", "density", 1e3),
        ]
    ),
)
def test_units_convert_to_si(value, unit):
    name, kind, factor = unit
    assert to_si(f"{value!r} {name}", kind) == pytest.approx(value * factor, rel=1e-12)


@given(positive, st.floats(0.01, 0.99), st.text())
def test_a_written_problem_reads_back_the_same(modulus, fraction, name):
    settings = {
        "material.young_modulus": modulus,
        "design.volume_fraction": fraction,
        "load.case": name,
    }
    problem = cantilever(settings=settings)
    assert Problem.from_dict(tomllib.loads(problem.to_toml())).model_dump() == problem.model_dump()


def test_triangles_are_the_tetrahedra_of_an_outline():
    assert Mesh(file="a.step", fill="Triangles") == Mesh(file="a.step", fill="tetrahedra")


def test_a_mesh_file_needs_its_unit_when_others_have_one():
    with pytest.raises(ProblemError, match=r"mesh\.unit"):
        Problem.from_file(EXAMPLES / "mbb.toml", {"mesh": {"file": "a.msh"}})


@pytest.mark.parametrize(
    ("text", "value"),
    [("a.b=1e-3", 1e-3), ("a.b=sand", "sand"), ("a.b=[1, 2]", [1, 2]), ("a.b=2 GPa", "2 GPa")],
)
def test_a_setting_is_toml_or_a_bare_string(text, value):
    assert parse_setting(text) == ("a.b", value)


@pytest.mark.parametrize(
    ("design", "constrained"),
    [
        ({"volume_fraction": 0.4}, True),
        ({"volume_cost": 1}, False),
        ({"volume_cost": 1, "volume_fraction": 0.4}, False),
    ],
)
def test_the_formulation_follows_from_the_keys_given(design, constrained):
    assert cantilever(settings={"design": design}).design.constrains_volume == constrained


def test_reading_a_problem_does_not_load_firedrake():
    code = "import sys, firedrake_topopt as t; t.Problem.from_file(sys.argv[1])\n"
    code += "print('firedrake' in sys.modules)"
    assert python("-c", code, EXAMPLES / "mbb.toml").stdout.strip() == "False"


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("3 Nm", "moment or work", 3),
        ("3 kNm", "moment or work", 3e3),
        ("3 N/mm2", "stress", 3e6),
        ("3 Nmm", "moment or work", 3e-3),
        ("3 kNm/mm", "force", 3e6),
        ("7.85e-9 t/mm^3", "density", 7850),
        ("1 metric_ton/m^3", "density", 1000),
        ("1 short_ton/m^3", "density", 907.18474),
    ],
)
def test_units_as_engineers_write_them(text, kind, value):
    assert to_si(text, kind) == pytest.approx(value)


@pytest.mark.parametrize(
    ("unit", "remedy"), [("ton/mm^3", "t"), ("tons/m^3", "t"), ("mt/m^3", "t"), ("gr/cm^3", "g")]
)
def test_a_misleading_unit_is_refused_with_the_right_one(unit, remedy):
    with pytest.raises(ValueError, match=f'write "{remedy}"'):
        to_si(f"7.8 {unit}", "density")
