"""How well a part keeps its rules."""

from typing import Any

from ..problem.manufacturing import Manufacturing
from ..vectors import unit
from . import cavities, extrusion, mould, printing, symmetry, thickness
from .specimen import Finding, Specimen


def findings_of(specimen: Specimen, rules: Manufacturing) -> dict[str, Finding]:
    found, dimension = {}, specimen.part.dimension
    if rules.min_thickness:
        found["min_thickness"] = thickness.measured(specimen, rules.min_thickness)
    if rules.extrude:
        found["extrude"] = extrusion.measured(specimen, unit(rules.extrude)[:dimension])
    if rules.draw:
        found["draw"] = mould.measured(specimen, [unit(way)[:dimension] for way in rules.draw])
    if rules.build:
        way = unit(rules.build)[:dimension]
        found["build"] = printing.measured(specimen, way, rules.overhang_angle)
    if not rules.cavities:
        found["cavities"] = cavities.measured(specimen)
    if rules.mirror:
        found["mirror"] = symmetry.measured(specimen, rules.mirror.planes)
    if rules.repeat:
        found["repeat"] = symmetry.measured(specimen, [], rules.repeat)
    return found


def stored(finding: Finding) -> dict[str, Any]:
    islands = {} if finding.islands is None else {"islands": finding.islands}
    return {"value": finding.value, "limit": finding.limit, **islands, "met": finding.is_met}
