"""Decks in bulk: respelt, mutilated, and as other people wrote them."""

import gzip
import random
import re
from pathlib import Path

import numpy as np
import pytest
from decks import BLOCK, bounds, card, read, select
from helpers import SHARED, shared
from hypothesis import given
from hypothesis import strategies as st

import firedrake_topopt as topopt
from firedrake_topopt import ProblemError
from firedrake_topopt.mesh.reader import read_geometry

CALCULIX_TESTS = Path("/usr/share/doc/calculix-ccx-test/examples/test")
POINTS = BLOCK.points * 0.25 - 0.5


def in_any_case(chance, text):
    return chance.choice([str.upper, str.lower, str.title])(text)


def in_files(chance, lines, include, comment):
    """The lines with comments between them, and stretches of them moved to included files."""
    for _ in range(chance.randrange(20)):
        lines.insert(chance.randrange(len(lines) + 1), chance.choice([f"{comment} 1, *é", ""]))
    files = {}
    for number in range(chance.randrange(5)):
        start, end = sorted(chance.sample(range(len(lines) + 1), 2))
        files[f"{number}_inc"], lines[start:end] = (
            lines[start:end],
            [include.format(f"{number}.inc")],
        )
    ending, encoding = (
        chance.choice(["\n", "\r\n"]),
        chance.choice(["utf-8-sig", "cp1252", "utf-16"]),
    )
    return {k: ending.join(v).encode(encoding) for k, v in (files | {"text": lines}).items()}


def abaqus_deck(chance):
    numbers = np.array(chance.sample(range(1, 10**6), 45))
    comma = chance.choice([",", ", ", " ,\t", ",    "])

    def keyword(*words):
        return chance.choice([comma, ",\n "]).join(in_any_case(chance, word) for word in words)

    def rows(fields, width):
        fields = list(map(str, fields))
        pieces = [comma.join(fields[at : at + width]) for at in range(0, len(fields), width)]
        return [piece + chance.choice(["", ","]) for piece in pieces]

    def real(value):
        return chance.choice([str(value), f"{value:.8E}", f"{value:.5e}".replace("e", "D")])

    lines = [keyword("*node")]
    for n in chance.sample(range(45), 45):
        lines += rows([numbers[n], *map(real, POINTS[n])], 4)
    for number, cell in enumerate(BLOCK.cells, 1):
        if number == 1 or chance.random() < 0.2:
            lines.append(keyword("*element", f"type=c3d8{chance.choice(['', 'r', 'i'])}"))
        lines += rows([number, *numbers[cell]], chance.choice([9, 5, 2]))
    lines += [keyword("*nset", "nset=root"), *rows(numbers[:9], chance.randrange(1, 16))]
    lines += [keyword("*elset", "elset=far", "generate"), *rows([9, 16], 2)]
    return in_files(chance, lines, "*Include, input={}", "**") | {"name": "deck.inp"}


def nastran_deck(chance):
    numbers = np.array(chance.sample(range(1, 10**6), 45))

    def real(value):
        return chance.choice([str(value), f"{value * 10}-1", f"{value}D0", str(value or "")])

    cards = [("GRID", numbers[n], chance.choice(["", 0]), *map(real, POINTS[n])) for n in range(45)]
    cards += [("CHEXA", n, 1, *numbers[cell]) for n, cell in enumerate(BLOCK.cells, 1)]
    cards += [("SET3", "root", "grid", *numbers[:9]), ("SET3", "far", "elem", 9, "thru", 16)]
    chance.shuffle(cards)
    texts = [card(*fields, style=chance.choice(["small", "large", "free"])) for fields in cards]
    texts = [text.replace("\n+ ", chance.choice(["\n+ ", "\n  "])) for text in texts]
    lines = "".join(in_any_case(chance, text) for text in texts).splitlines()
    lines = ["CEND", "begin bulk", *lines] if chance.random() < 0.5 else lines
    return in_files(chance, [*lines, "EndData"], "include '{}'", "$") | {"name": "deck.bdf"}


@pytest.mark.parametrize("deck", [abaqus_deck, nastran_deck])
@given(st.integers(0, 10**6))
def test_a_respelt_deck_gives_the_same_mesh(tmp_path_factory, deck, seed):
    geometry = read(tmp_path_factory.mktemp("deck"), **deck(random.Random(seed)))
    middles = geometry.points[geometry.cells].mean(axis=1)
    assert np.unique(middles, axis=0) == pytest.approx(POINTS[BLOCK.cells].mean(axis=1))
    assert geometry.cell_volumes == pytest.approx(0.25**3) and not geometry.facts.warnings
    assert bounds(geometry.points[select(geometry, "root").nodes()]) == [[-0.5] * 3, [-0.5, 0, 0]]
    assert select(geometry, "far").shares() @ geometry.points == pytest.approx([0.25, -0.25, -0.25])


def samples():
    """Of ../shared/inputs: the problem, and its right answers as the file states them."""
    return [path.parent.name for path in sorted(SHARED.glob("inputs/*/problem.toml"))] or ["absent"]


@pytest.mark.parametrize("name", samples())
def test_files_as_other_programs_write_them(name):
    path = shared(f"inputs/{name}/problem.toml")
    numbers = re.search(r"Right: volume (\S+), solid compliance (\S+)", path.read_text())
    word = re.search(r'Right: a refusal or a warning that says "(.+)"', path.read_text())
    try:
        found = topopt.check(topopt.Problem.from_file(path))
    except ProblemError as error:
        found = {"warnings": [str(error)]}
    said = " ".join(found["warnings"]).replace(str(path.parent), "")
    if word:
        assert word[1] in said
    else:
        seen = found.get("volume"), found.get("solid_compliance")
        assert seen == pytest.approx(tuple(map(float, numbers.groups())), rel=1e-5), said


def test_calculix_own_decks_are_read_or_refused_for_a_cause():
    if not CALCULIX_TESTS.is_dir():
        pytest.skip("Debian's calculix-ccx-test is not here")
    solid = 0
    for path in sorted(CALCULIX_TESTS.glob("*.inp*")):
        raw = path.read_bytes()
        text = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode("latin-1").upper()
        text = re.sub(r"(?m)^\*\*.*\n", "", text.replace(" ", ""))
        blocks = re.findall(r"(?m)^\*ELEMENT,.*TYPE=(\w+).*\n([^*]*)", text)
        kinds = {kind for kind, _ in blocks}
        if len(kinds) == 1 and (match := re.match(r"C3D(4|8|10|20)", blocks[0][0])):
            lines = sum(len(data.split()) for _, data in blocks)
            cells = len(read_geometry(path).cells)
            # A cell of twenty nodes takes two lines or three.
            assert lines / cells in ((2, 3) if match[1] == "20" else (1, 2)), path.name
            solid += 1
            continue
        try:
            assert read_geometry(path).cell_volumes.min() > 0
        except ProblemError as error:
            causes = (
                "axisymmetric|beams|fluid|springs|shell|wedges|and tetrahedra|no 2D or 3D cells"
            )
            assert re.search(causes, str(error)), path.name
    assert solid == 195
