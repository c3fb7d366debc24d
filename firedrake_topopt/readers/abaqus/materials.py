"""The sections, each with its material."""

from ..record import MeshFile, joined
from ..statics import Section
from .sets import Scope
from .tokens import Keyword, squeezed
from .vocabulary import SECTIONS


def options_by_material(scopes: list[Scope]) -> dict[str, dict[str, Keyword]]:
    """*ELASTIC and *DENSITY."""
    found: dict[str, dict[str, Keyword]] = {}
    for keyword in (keyword for scope in scopes for keyword in scope.keywords):
        if keyword.name == "MATERIAL":
            options = found.setdefault(squeezed(keyword.get("NAME") or ""), {})
        elif keyword.name in ("ELASTIC", "DENSITY") and found:
            options[keyword.name] = keyword
    return found


def thickness_of(section: Keyword) -> float | None:
    line, row = next(section.rows(), (0, [""]))
    # A parameter such as <t> has no value here.
    return None if "<" in row[0] or not row[0].strip() else section.source.real(row[0], line)


def sections_of(scopes: list[Scope], mesh: MeshFile) -> list[Section]:
    materials, sections = options_by_material(scopes), []
    for scope, keyword in ((s, k) for s in scopes for k in s.keywords if k.name in SECTIONS):
        members = scope.find("ELSET", keyword.require("ELSET"), keyword, keyword.line)
        elements = joined(members.elements)
        if all(mesh.blocks[b].dimension < mesh.dimension for b, _ in mesh.by_block(elements)):
            continue
        name = keyword.require("MATERIAL")
        options = materials.get(squeezed(name), {})
        if "ELASTIC" not in options:
            raise keyword.error(f"material {name!r} has no *ELASTIC, so it cannot be taken")
        if not "ISOTROPIC".startswith(squeezed(options["ELASTIC"].get("TYPE") or "")):
            raise options["ELASTIC"].error(f"material {name!r} is not isotropic, as it must be")
        modulus, ratio = [*_first_row(options["ELASTIC"]), 0.0][:2]
        density = _first_row(options["DENSITY"])[0] if "DENSITY" in options else 0.0
        thickness = thickness_of(keyword) if mesh.dimension == 2 else None
        sections.append(Section(keyword.label, elements, modulus, ratio, density, thickness))
    return sections


def _first_row(option: Keyword) -> list[float]:
    first, *others = option.reals() or [[0.0]]
    if others:
        option.source.warn(
            option.line, f"{option.written} depends on temperature; its first values are taken."
        )
    return first
