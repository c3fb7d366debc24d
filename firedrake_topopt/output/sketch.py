"""The mesh with its supports, loads and kept regions, to show a mistake before the run."""

from itertools import compress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from ..mesh.conditions import Conditions
from ..mesh.geometry import Geometry, Lattice
from ..mesh.nearest import nearest
from ..problem.where import AXES
from ..solids.skin import Skin, loops_of
from ..solids.slicing import Pieces, lattice_around, sliced
from ..vectors import spatial
from .pictures import canvas, draw_faces, on_screen

REGION_COLOURS = {"design space": "#e3e8ee", "kept solid": "#4f6d8f", "kept empty": "#f6d99a"}
_LOAD_COLOURS = ("crimson", "darkorange", "purple", "saddlebrown", "deeppink")
_MOST_MARKS = 150
_TILES = {2: 120, 3: 70}  # along a solid


def some(mask: ArrayLike) -> np.ndarray:
    nodes = np.flatnonzero(mask)
    return np.random.default_rng(0).permutation(nodes)[:_MOST_MARKS]


def _arrows(axes: Axes, geometry: Geometry, vectors: np.ndarray, label: str, colour: str) -> None:
    nodes = some(vectors.any(axis=1))
    if len(nodes):
        arrows = on_screen(vectors[nodes])
        arrows *= 0.08 * geometry.extent / np.linalg.norm(vectors[nodes], axis=1).max()
        tails = on_screen(geometry.points[nodes])
        axes.quiver(
            *tails.T,
            *arrows.T,
            color=colour,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.003,
            zorder=4,
        )
        axes.update_datalim(tails + arrows)
        axes.plot([], [], color=colour, label=label)


def tiles_of(skin: Skin) -> tuple[np.ndarray, Pieces]:
    """The corners of small triangles that show a solid, and its skin in pieces as small."""
    size = np.ptp(skin.bounds, axis=0).max() / _TILES[skin.dimension]
    pieces = sliced(skin, lattice := lattice_around(skin, size))
    if skin.dimension == 3:
        return pieces.corners, pieces
    from manifold3d import triangulate

    loops = [skin.points[loop] for loop in loops_of(skin.facets)]
    area = Skin(spatial(np.vstack(loops)), np.array(triangulate(loops), dtype=int), skin.faces)
    thick = Lattice(
        spatial(lattice.origin), np.append(lattice.spacing, 1), np.append(lattice.cells, 1)
    )
    return sliced(area, thick).corners[..., :2], pieces


def regions_at(points: np.ndarray, geometry: Geometry, conditions: Conditions) -> np.ndarray:
    """As numbers of the REGION_COLOURS."""
    kept = conditions.kept[nearest(geometry.points, points)[1]]
    return (kept == 1) + 2 * (kept == 0)


def sketch_figure(geometry: Geometry, conditions: Conditions) -> Figure:
    figure, axes = canvas(geometry.corners)
    palette = np.array([to_rgb(colour) for colour in REGION_COLOURS.values()])
    if geometry.skin:
        corners = tiles_of(geometry.skin)[0]
        colours = palette[regions_at(corners.mean(axis=1), geometry, conditions)]
        draw_faces(axes, corners, colours, edges="face")
    else:
        faces = geometry.cells if geometry.dimension == 2 else geometry.boundary_of(geometry.cells)
        kept = conditions.kept[faces]
        kinds = (kept == 1).all(axis=1) + 2 * (kept == 0).all(axis=1)
        draw_faces(axes, geometry.points[faces], palette[kinds], edges="#9aa5b1")
    if geometry.dimension == 3:
        # Regions can lie inside, or on the far side.
        for value, colour in ((1, "kept solid"), (0, "kept empty")):
            hidden = on_screen(geometry.points[some(conditions.kept == value)])
            axes.plot(*hidden.T, ".", color=REGION_COLOURS[colour], markersize=3)

    for pattern in np.unique(conditions.fixed[conditions.fixed.any(axis=1)], axis=0):
        held = on_screen(geometry.points[some((conditions.fixed == pattern).all(axis=1))])
        label = "fixed in " + ", ".join(np.array(AXES)[np.flatnonzero(pattern)])
        axes.plot(*held.T, "^" if pattern.all() else "o", markersize=5, label=label, zorder=3)
    if conditions.skew is not None:
        held = on_screen(geometry.points[some(conditions.skew.any(axis=(1, 2)))])
        axes.plot(*held.T, "s", markersize=4, label="held by its face", zorder=3)
    if (motion := conditions.cases[0].motion) is not None:
        _arrows(axes, geometry, motion, "prescribed displacement", "navy")
    if conditions.springs.any():
        springs = on_screen(geometry.points[some(conditions.springs.any(axis=1))])
        axes.plot(*springs.T, "x", color="black", label="spring")
    if conditions.point_masses is not None:
        masses = on_screen(geometry.points[some(conditions.point_masses > 0)])
        axes.plot(*masses.T, "D", color="saddlebrown", markersize=5, label="mass", zorder=3)
    for number, case in enumerate(conditions.cases):
        colour = _LOAD_COLOURS[number % len(_LOAD_COLOURS)]
        _arrows(axes, geometry, case.force, f"load: {case.name}", colour)
        _arrows(axes, geometry, case.body_force, f"body force: {case.name}", "grey")
    _arrows(axes, geometry, conditions.port, "output port", "teal")

    present = [True, np.any(conditions.kept == 1), np.any(conditions.kept == 0)]
    regions = [Patch(color=colour, label=name) for name, colour in REGION_COLOURS.items()]
    handles = [*compress(regions, present), *axes.get_legend_handles_labels()[0]]
    legend = figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.set_figheight(figure.get_figheight() + 0.6)
    axes.autoscale_view()
    return figure
