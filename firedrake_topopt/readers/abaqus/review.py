"""The keywords beside the mesh: kept for later, and warned of where they change the stiffness."""

from ..omissions import Omissions, classify, warn_of_materials
from ..record import Card, MeshFile, joined
from ..source import Source
from .sets import Scope
from .tokens import Keyword, squeezed
from .vocabulary import CONDITIONS, HARMLESS, NOT_HONOURED, SHELLS, element_type

_MESH = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE", "TIE", "SYSTEM")
_SECTIONS = ("SOLIDSECTION", "SHELLSECTION", "MEMBRANESECTION", "SHELLGENERALSECTION")


def review(scopes: list[Scope], mesh: MeshFile, source: Source, omissions: Omissions) -> None:
    for scope in scopes:
        _keep_cards(scope, mesh, omissions)
    sections = [(s, keyword) for s in scopes for keyword in s.keywords if keyword.name in _SECTIONS]
    with_section, dimension = set(), mesh.dimension
    materials: dict[str, int] = {}
    for scope, keyword in sections:
        members = scope.sets.get(("ELSET", squeezed(keyword.get("ELSET") or "")))
        blocks = {index for index, _ in mesh.by_block(joined(members.elements if members else []))}
        with_section |= blocks
        if any(mesh.blocks[index].dimension == dimension for index in blocks):
            materials.setdefault(keyword.get("MATERIAL") or "unnamed", keyword.line)
            if dimension == 2:
                mesh.thicknesses |= _thickness(keyword)
    moduli = _moduli(mesh.cards)
    if len({moduli.get(squeezed(name), squeezed(name)) for name in materials}) > 1:
        warn_of_materials(source, min(materials.values()), list(materials))

    for index, block in enumerate(mesh.blocks):
        known = element_type(block.name)
        assert known is not None and block.lines is not None
        if block.dimension == dimension:
            mesh.planes |= {known.plane} if known.plane else set()
        # Gmsh marks faces and edges with plane elements and trusses that have no section.
        elif known.kind == SHELLS or index in with_section:
            omissions.add(known.kind, block.name, int(block.lines[0]))


def _keep_cards(scope: Scope, mesh: MeshFile, omissions: Omissions) -> None:
    in_step = False
    for keyword in scope.keywords:
        name = keyword.name
        if name in _MESH and not _is_shapeless(keyword):
            continue
        rows = [[text.strip() for text in row] for _, row in keyword.rows()]
        mesh.cards.append(Card(name, keyword.line, keyword.parameters, rows, scope.name))
        in_step = name == "STEP" or in_step and name != "ENDSTEP"
        if CONDITIONS.fullmatch(name):
            mesh.unused.add(f"*{name}")
        elif kind := classify(name, NOT_HONOURED):
            omissions.add(kind, keyword.written, keyword.line)
        elif name == "ELASTIC" and not "ISOTROPIC".startswith(squeezed(keyword.get("TYPE") or "")):
            omissions.add("anisotropic materials", "*ELASTIC", keyword.line)
        elif not (in_step or name in _MESH or HARMLESS.fullmatch(name)):
            omissions.add("unknown keywords", keyword.written, keyword.line)


def _is_shapeless(keyword: Keyword) -> bool:
    known = keyword.name == "ELEMENT" and element_type(squeezed(keyword.require("TYPE")))
    return bool(known and known.shape is None)


def _thickness(section: Keyword) -> set[float]:
    line, row = next(section.rows(), (0, [""]))
    # A parameter such as <t> has no value here.
    if "<" in row[0] or not row[0].strip():
        return set()
    return {section.source.real(row[0], line)}


def _moduli(cards: list[Card]) -> dict[str, str]:
    """Each material's elastic constants, as text."""
    found, material = {}, ""
    for card in cards:
        if card.name == "MATERIAL":
            material = squeezed(card.parameters.get("NAME", ""))
        elif card.name == "ELASTIC":
            found[material] = repr(card.rows)
    return found
