"""The examples in the manual run as printed."""

import ast
import re
import shutil
import tomllib

import pytest
from helpers import EXAMPLES, ROOT, finish, python, start, summary, tables

from firedrake_topopt import Problem, Study
from firedrake_topopt.problem import tables as schema


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        pytest.param("docs/extending.md", marks=pytest.mark.slow),
        pytest.param("docs/studies.md", marks=pytest.mark.slow),
    ],
)
def test_python_examples(tmp_path, page):
    small = (EXAMPLES / "cantilever.toml").read_text().replace("[120, 60]", "[16, 8]")
    (tmp_path / "cantilever.toml").write_text(small)
    code = "\n".join(blocks(page, "python"))
    done = python("-c", code, cwd=tmp_path)
    assert code and done.returncode == 0, done.stderr


def test_the_tutorial_prints_its_example():
    assert (EXAMPLES / "bracket.toml").read_text().endswith(*blocks("docs/tutorial.md", "toml"))


@pytest.mark.slow
def test_tutorial(tmp_path):
    coarse = """sed -i '/^file/a cell_size = "6 mm"' bracket.toml\n"""
    script = coarse.join(blocks("docs/tutorial.md", "sh")).replace("mpiexec -n 2", "")
    done = finish(start("bash", "-ec", script, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "bracket")["converged"] and (tmp_path / "part.step").exists()


def test_files_in_the_reference_pages_are_valid(tmp_path):
    (problem,), (solver,) = (
        blocks(f"docs/{page}.md", "toml") for page in ("problem-file", "clusters")
    )
    assert Problem.from_dict(tomllib.loads(problem)).design.constrains_volume
    assert Problem.from_dict(tables() | tomllib.loads(solver)).solver.petsc_options
    modal = tomllib.loads(*blocks("docs/vibration.md", "toml"))
    assert Problem.from_dict(tables() | modal, {"material.density": 1.0}).buckling_limit
    shutil.copy(EXAMPLES / "cantilever.toml", tmp_path)
    (tmp_path / "study.toml").write_text(*blocks("docs/studies.md", "toml"))
    assert len(Study.from_file(tmp_path / "study.toml").expand()) == 4


def test_every_key_is_documented():
    page = (ROOT / "docs/problem-file.md").read_text(encoding="utf-8")
    kinds = [
        kind
        for kind in vars(schema).values()
        if isinstance(kind, type) and issubclass(kind, schema.Table)
    ]
    assert [key for kind in kinds for key in kind.model_fields if key not in page] == []


def test_imports_point_up_the_architecture_table():
    first_section = (ROOT / "docs/architecture.md").read_text("utf-8").partition("\n## ")[0]
    rows = re.findall(r"(?m)^\| (`.*?) \|", first_section)
    row_of = {part: k for k, row in enumerate(rows) for part in re.findall(r"\w+", row)}
    package, downwards = ROOT / "firedrake_topopt", []
    for path in set(package.rglob("*.py")) - set(package.glob("__*")):
        place = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(place):
                parts = [node.module.split(".")[0]] if node.module else [n.name for n in node.names]
                downwards += [(place, part) for part in parts if row_of[part] > row_of[place[0]]]
    assert len(rows) > 10 and downwards == []
