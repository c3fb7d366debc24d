"""Measuring the manufacturing rules on the surface that `export` writes."""

from dataclasses import replace

import numpy as np

from ..errors import ProblemError
from ..manufacturing.findings import findings_of
from ..manufacturing.specimen import Finding, Specimen
from ..output.design import Design
from ..output.overview import with_overview
from ..prepared import Setup
from ..problem.manufacturing import Manufacturing
from ..solids.closing import shells_of
from ..solids.skin import Skin

_MOST_NODES = 10_000_000  # of a box, beyond which a sample of them must do
_MOST_PLACES = 3000


def inspected(setup: Setup, level: np.ndarray, volume: float) -> tuple[dict[str, Finding], int]:
    """On every rank, with the number of the surface's pieces. Rank 0 does the work."""
    body, rules, found = setup.model.body, setup.problem.rules, {}
    pieces: list[Skin] = []
    assert rules

    def measure(design: Design) -> None:
        whole = volume * 2 ** len(setup.problem.symmetry)
        if specimen := _specimen_of(replace(design, inside=whole)):
            found.update(_findings(specimen, rules))
            crumb = specimen.cell_size**specimen.part.dimension
            pieces.extend(shell for shell in shells_of(specimen.part) if shell.volume > crumb)

    kept = {"kept": np.nan_to_num(2 * body.conditions.kept - 1)}
    with_overview(setup, level, kept, measure, _MOST_NODES)
    return body.comm.bcast((found, len(pieces)))


def inspect(design: Design, rules: Manufacturing) -> dict[str, Finding]:
    """Its field "kept" is 1 in the kept solids, -1 in the voids, and else 0."""
    specimen = _specimen_of(design)
    return _findings(specimen, rules) if specimen else {}


def _specimen_of(design: Design) -> Specimen | None:
    from ..mesh.grid import probe
    from ..output.surface import Extractor
    from ..output.trimming import carried_beyond, values_on_box

    try:
        surface = Extractor(replace(design, fields={})).equal_volume()[1]
    except ProblemError:  # it is empty, which the run warns of
        return None
    geometry, skin = design.geometry, design.geometry.skin
    source = carried_beyond(design) if skin else design

    def kept_at(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And whether they are in the domain."""
        if not len(points):
            return np.zeros(0), np.zeros(0, dtype=bool)
        if not source.geometry.grid:
            return probe(geometry, design.fields["kept"], points, strict=True)
        in_box = ((points > geometry.bounds[0]) & (points < geometry.bounds[1])).all(axis=1)
        kept = values_on_box(source.geometry, source.fields["kept"], points)
        return kept, skin.contains(points) if skin else in_box

    def in_room(points: np.ndarray) -> np.ndarray:
        kept, inside = kept_at(points)
        return inside & (kept > -0.01)

    facets = surface.rim() if geometry.dimension == 2 else surface.triangles
    used, facets = np.unique(facets, return_inverse=True)
    part = Skin(surface.points[used], facets, facets[:, 0])
    return Specimen(part, in_room, lambda at: kept_at(at)[0] > 0.01, geometry.typical_cell_size)


def _findings(specimen: Specimen, rules: Manufacturing) -> dict[str, Finding]:
    return {
        name: one._replace(places=one.places[:: 1 + len(one.places) // _MOST_PLACES])
        for name, one in findings_of(specimen, rules).items()
    }
