"""From bulk data entries to a mesh."""

from array import array
from pathlib import Path

import numpy as np

from ..numbered import Numbered, warn_if_cut_short
from ..omissions import Omissions, classify, warn_of_materials
from ..record import SHAPES, MeshFile, joined
from ..source import Source
from ..statics import Take, takes_conditions
from .conditions import Conditions
from .materials import sections_of
from .sets import SET_CARDS, Sets
from .subcases import steps_of
from .systems import SYSTEMS, Systems
from .tokens import Entry, bulk_start, entries, source_of
from .vocabulary import (
    AXISYMMETRIC,
    CONDITIONS,
    ELEMENTS,
    HARMLESS,
    MESH_MAKERS,
    NOT_HONOURED,
    PROPERTIES,
    SHELLS,
)

_UNSET = -1


def read(path: Path, take: Take = ()) -> MeshFile:
    source = source_of(path)
    start, deck = bulk_start(source), _Deck(source, take)
    for entry in entries(source, start):
        deck.add(entry)
    mesh = deck.close()
    Sets(source, mesh).read([entry for entry in deck.rest if entry.name in SET_CARDS], start)
    if "material" in take:
        mesh.statics.sections = sections_of(deck.rest, mesh, source)
    if takes_conditions(take):
        for card in deck.rest:
            if card.name == "PARAM" and card.word(0) == "INREL" and card.word(1) != "0":
                raise source.error(card.line, "inertia relief (PARAM INREL) cannot be honoured")
        conditions = Conditions(deck.rest, mesh, deck.systems, source)
        mesh.statics.couplings = list(conditions.couplings())
        mesh.statics.steps = list(steps_of(source, start, conditions, take))
    deck.omissions.report(take, ("RBE2", "RBE3"), mesh.statics.weighs)
    warn_if_cut_short(source, mesh)
    mesh.warnings = list(dict.fromkeys(source.warnings))
    return mesh


class _Deck:
    def __init__(self, source: Source, take: Take) -> None:
        self._take = take
        self.source, self.numbered, self.omissions = source, Numbered(source), Omissions(source)
        self.mesh = MeshFile(place=source.place)
        self.rest: list[Entry] = []
        self._systems = array("q")  # of each node
        self._property_at: dict[int, int] = {}  # of the element on each line

    def _number(self, text: str, line: int) -> int:
        return self.source.whole(text, line) if text.strip() else _UNSET

    def add(self, entry: Entry) -> None:
        name, fields, line = entry
        if name == "GRID":
            self.numbered.add_node(fields[0], fields[2:5], line)
            self._systems.append(self._number(fields[1], line))
            if (fields[5] + fields[6]).strip(" 0"):  # its own directions, or a support
                self.rest.append(entry)
        elif known := ELEMENTS.get(name):
            self._property_at[line] = self._number(fields[1], line)
            corners, nodes = SHAPES[known.shape][1], fields[2 : 2 + known.nodes]
            # Any midside node may be left out.
            width = known.nodes if "".join(nodes[corners:]).strip() else corners
            kind = self.numbered.of_type(name, known.shape, width)
            nodes += [""] * (width - len(nodes))
            self.numbered.add_element(kind, [fields[0], *nodes[:width]], line)
        else:
            self.rest.append(entry)

    def close(self) -> MeshFile:
        mesh, systems = self.mesh, np.array(self._systems, dtype=int)
        self._review_the_rest()
        default = next((entry for entry in self.rest if entry.name == "GRDSET"), None)
        systems[systems == _UNSET] = (
            max(self._number(default.word(1), default.line), 0) if default else 0
        )
        cards = [entry for entry in self.rest if entry.name in SYSTEMS]
        self.systems = Systems(self.numbered, systems, cards)
        mesh.numberings[""] = self.numbered.close(mesh, self.systems.positions())
        self._read_properties()
        return mesh

    def _review_the_rest(self) -> None:
        kinds: dict[str, str | None] = {}
        for entry in self.rest:
            name, fields, line = entry
            if name not in kinds:
                kinds[name] = self._kind_left_out(entry)
            if kind := kinds[name]:
                self.omissions.add(kind, name, line)
                if name[0] in "CR" and entry.word(0).isdecimal():  # a set may name it
                    self.numbered.add_element(
                        self.numbered.of_type(name, None, 0), fields[:1], line
                    )

    def _kind_left_out(self, entry: Entry) -> str | None:
        name = entry.name
        if AXISYMMETRIC.fullmatch(name):
            raise self.source.error(entry.line, f"axisymmetric elements ({name}) are not supported")
        if MESH_MAKERS.fullmatch(name):
            raise self.source.error(
                entry.line,
                f"{name} is not supported; export the deck with plain GRIDs and elements",
            )
        if CONDITIONS.fullmatch(name):
            self.mesh.unused.add(name)
            return None
        known = name in (*SYSTEMS, *SET_CARDS, "GRID", "GRDSET") or HARMLESS.fullmatch(name)
        return classify(name, NOT_HONOURED) or (None if known else "unknown cards")

    def _read_properties(self) -> None:
        mesh, dimension = self.mesh, self.mesh.dimension
        cards = {e.word(0): e for e in self.rest if PROPERTIES.fullmatch(e.name)}
        by_gmsh = self.source.lines[0].startswith("$ Created by Gmsh")
        numbers = []
        used: dict[str, Entry] = {}
        for block in mesh.blocks:
            assert block.lines is not None
            numbers.append(np.array([self._property_at[line] for line in block.lines.tolist()]))
            known = ELEMENTS[block.name]
            own = {n: cards[n] for n in map(str, np.unique(numbers[-1])) if n in cards}
            if block.dimension == dimension:
                used |= own
                lacking = np.isin(numbers[-1], [_UNSET, *map(int, own)], invert=True)
                if cards and dimension == 2 and lacking.any():
                    self.source.warn(
                        int(block.lines[lacking][0]),
                        f"property {numbers[-1][lacking][0]} is not defined, so it gives these "
                        "elements neither a thickness nor plane stress.",
                    )
                mesh.planes |= {known.plane} if known.plane else set()
                for card in own.values() if known.kind == SHELLS else ():
                    mesh.planes.add(_plane(card))
            # Gmsh marks faces and edges with elements that have no property of their kind.
            elif not by_gmsh or any("SOLID" not in card.name for card in own.values()):
                self.omissions.add(known.kind, block.name, int(block.lines[0]))
        self._compare_sections(list(used.values()))

        values = mesh.add_by_value(joined(numbers), lambda d, value: f"{d}D property {value}")
        values.pop(str(_UNSET), None)
        mesh.fields["nastran:ref"] = values
        for number, keys in values.items():
            mesh.names |= {number: list(keys), f"property {number}": list(keys)}
            mesh.unlisted.add(f"property {number}")

    def _compare_sections(self, properties: list[Entry]) -> None:
        for card in properties:
            if card.name in ("PSHELL", "PPLANE") and card.word(2):
                self.mesh.thicknesses.add(self.source.real(card.word(2), card.line))
        moduli = {e.word(0): tuple(map(e.word, (1, 2, 3))) for e in self.rest if e.name == "MAT1"}
        materials = sorted({card.word(1) for card in properties})
        if (
            "material" not in self._take
            and len({moduli.get(number, number) for number in materials}) > 1
        ):
            warn_of_materials(self.source, properties[0].line, materials)


def _plane(card: Entry) -> str:
    """Of flat shells with this property."""
    strain = card.name == "PLPLANE" or card.name == "PSHELL" and card.word(3) == "-1"
    return "strain" if strain else "stress"
