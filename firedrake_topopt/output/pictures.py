"""Pictures of designs and of convergence. Drawn without pyplot, so without a display."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.tri import Triangulation
from PIL import Image

from ..solids.skin import loops_of
from .answers import unit_for
from .design import Design
from .history import Row
from .storage import replacing
from .surface import Surface

STEEL = "#8fa9c4"
OUTSIDE = "#dde3ea"  # tells void from what lies outside the domain
_DPI, WIDTH = 110, 8  # in inches
STRESS_COLOURS = "turbo"
_AZIMUTH, _ELEVATION = np.radians([30, 22])
# Rows: to the right, upwards, towards the viewer.
VIEW = np.array(
    [
        [np.cos(_AZIMUTH), np.sin(_AZIMUTH), 0],
        [
            -np.sin(_AZIMUTH) * np.sin(_ELEVATION),
            np.cos(_AZIMUTH) * np.sin(_ELEVATION),
            np.cos(_ELEVATION),
        ],
        [
            np.sin(_AZIMUTH) * np.cos(_ELEVATION),
            -np.cos(_AZIMUTH) * np.cos(_ELEVATION),
            np.sin(_ELEVATION),
        ],
    ]
)
_LIGHT = np.array([-0.35, 0.6, 0.72])


def save(figure: Figure, path: Path, dpi: int = _DPI) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=dpi)


def is_picture_of_ours(path: Path) -> bool:
    """Whether it is a `canvas` as `save` writes it."""
    try:
        with Image.open(path) as image:
            drawn = image.info.get("Software", "").startswith("Matplotlib")
            dpi = round(image.info.get("dpi", [0])[0])
            return drawn and (dpi, image.width) == (_DPI, WIDTH * _DPI)
    except OSError:
        return False


def on_screen(points: np.ndarray) -> np.ndarray:
    return points if points.shape[-1] == 2 else points @ VIEW[:2].T


def canvas(points: np.ndarray) -> tuple[Figure, Axes]:
    """Empty axes that frame these."""
    outline = on_screen(points if len(points) else np.eye(points.shape[1]))
    width, height = np.ptp(outline, axis=0)
    figure = Figure(
        figsize=(WIDTH, np.clip(7 * height / width, 1.2, 6.5) + 0.6), layout="constrained"
    )
    axes = figure.add_subplot(aspect="equal")
    axes.update_datalim(outline)
    axes.margins(0.02)
    axes.autoscale_view()
    if points.shape[1] == 3:
        axes.set_axis_off()
        for name, tip in zip("xyz", on_screen(np.eye(3)), strict=True):
            arrow = {"arrowstyle": "<-"}
            axes.annotate(
                name, (0.03, 0.06), tuple(28 * tip), "axes fraction", "offset points", arrow
            )
    return figure, axes


def with_unit(figure: Figure, has_units: bool) -> Figure:
    """Label the lengths along a `canvas`."""
    axes = figure.axes[0]
    if has_units and axes.axison:
        unit, size = unit_for(np.ptp(axes.get_xlim()) / 10, "displacement", has_units)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda length, _: f"{round(length / size, 9) + 0:g}")
        axes.set_xlabel(unit)
    return figure


def _lighting(normals: np.ndarray) -> np.ndarray:
    """Of normals in the viewer's frame."""
    return 0.45 + 0.55 * (normals @ _LIGHT / np.linalg.norm(normals, axis=-1).clip(1e-300)).clip(
        0, 1
    )


def _facing(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the faces that are turned to the viewer, the far ones first; all normals."""
    turned = corners @ VIEW.T
    normals = np.cross(turned[:, 1] - turned[:, 0], turned[:, 2] - turned[:, 0])
    order = np.argsort(turned[..., 2].mean(axis=1))
    return order[normals[order, 2] > 0], normals


def draw_faces(axes: Axes, corners: np.ndarray, colours: np.ndarray, edges: str) -> None:
    """Polygons [face, corner, axis], with a colour each."""
    if corners.shape[-1] == 3:
        order, normals = _facing(corners)
        corners, colours = corners[order], (colours * _lighting(normals)[:, None])[order]
    polygons: Any = on_screen(corners)
    axes.add_collection(PolyCollection(polygons, facecolors=colours, edgecolors=edges, lw=0.25))


def draw_surface(axes: Axes, surface: Surface, colours: np.ndarray) -> None:
    """With a colour for each point."""
    corners, colours = surface.points[surface.triangles], colours[surface.triangles]
    if corners.shape[-1] == 3:
        order, normals = _facing(corners)
        corners, colours = corners[order], (colours * _lighting(normals)[:, None, None])[order]
    axes.add_artist(_Triangles(on_screen(corners), colours))


class _Triangles(Artist):
    """Drawn in one call to the renderer, ten times quicker than as a collection of paths."""

    def __init__(self, corners: np.ndarray, colours: np.ndarray) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._corners = corners
        self._colours = np.insert(colours, 3, 1, axis=2)

    def draw(self, renderer: RendererBase) -> None:
        if len(self._corners):
            transform = self.get_transform()
            renderer.draw_gouraud_triangles(
                renderer.new_gc(), self._corners, self._colours, transform
            )


def phase_figure(design: Design) -> Figure:
    """A 2D phase as it is, grey included."""
    figure, axes = canvas(design.geometry.corners)
    cells = design.geometry.cells
    triangles = np.vstack([cells[:, [0, k, k + 1]] for k in range(1, cells.shape[1] - 1)])
    mesh = Triangulation(design.geometry.points[:, 0], design.geometry.points[:, 1], triangles)
    axes.set_facecolor(OUTSIDE)
    axes.tripcolor(mesh, design.phase.clip(0, 1), shading="gouraud", cmap="Greys", vmin=0, vmax=1)
    return figure


def design_figure(design: Design, surface: Surface) -> Figure:
    if design.geometry.dimension == 3:
        figure, axes = canvas(design.geometry.corners)
        draw_surface(axes, surface, np.broadcast_to(to_rgb(STEEL), surface.points.shape))
        return figure
    if skin := design.geometry.skin:
        figure, axes = canvas(skin.points)
        axes.set_facecolor(OUTSIDE)
        _fill(axes, [skin.points[loop] for loop in loops_of(skin.facets)], "white")
    else:
        figure = phase_figure(replace(design, phase=0 * design.phase))
    _fill(figure.axes[0], surface.loops(), "#1c2733")
    return figure


def _fill(axes: Axes, loops: list[np.ndarray], colour: str) -> None:
    outlines = [Outline(np.vstack([loop, loop[:1]]), closed=True) for loop in loops]
    axes.add_patch(PathPatch(Outline.make_compound_path(*outlines), color=colour, lw=0))


def faults_figure(surface: Surface, places: Mapping[str, np.ndarray]) -> Figure:
    """The part, and through it the places where it breaks each rule."""
    figure, axes = canvas(surface.points)
    draw_surface(axes, surface, np.broadcast_to(to_rgb(OUTSIDE), (len(surface.points), 3)))
    for (rule, points), colour in zip(places.items(), cycle(("crimson", "darkorange", "purple"))):
        axes.plot(*on_screen(points).T, ".", color=colour, markersize=2, label=rule)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, markerscale=5)
    return figure


def stress_scale(values: np.ndarray) -> Normalize:
    """Up to the 99th percentile, or one singular corner would leave all else blue."""
    return Normalize(0, float(np.percentile(values, 99)) if values.any() else 1.0, clip=True)


def stress_figure(surface: Surface, has_units: bool) -> Figure:
    figure, axes = canvas(surface.points)
    values = surface.fields.get("von_mises", np.zeros(len(surface.points)))
    unit, size = unit_for(values.max(initial=0), "von_mises", has_units)
    scale = stress_scale(values / size)
    draw_surface(axes, surface, colormaps[STRESS_COLOURS](scale(values / size))[:, :3])
    legend, label = (
        ScalarMappable(scale, STRESS_COLOURS),
        f"von Mises stress {unit and f'({unit})'}",
    )
    if values.any():
        axes.plot(
            *on_screen(surface.points[values.argmax()]), "ko", markersize=12, fillstyle="none"
        )
        axes.set_title(f"○ peak on the surface: {values.max() / size:.4g} {unit}", fontsize=10)
    figure.colorbar(legend, ax=axes, label=label, extend="max", shrink=0.8)
    return with_unit(figure, has_units)


def convergence_figure(history: Sequence[Row], tolerance: float, warm_up: int) -> Figure:
    figure = Figure(figsize=(8, 5))
    # Fitted margins, minor ticks and typeset powers would take a second.
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.1, "top": 0.94, "wspace": 0.24}
    panels = figure.subplots(2, 2, sharex=True, gridspec_kw=margins)
    steps = [row["step"] for row in history]
    names = ("energy", "compliance", "volume_fraction", "error")
    for axes, name in zip(panels.flat, names, strict=True):
        values = [row[name] for row in history]
        axes.plot(steps, values, marker="." if len(steps) < 30 else "")
        axes.set_title(name.replace("_", " "), fontsize=10)
        axes.grid(alpha=0.3)
        if warm_up and steps:
            axes.axvspan(0, min(warm_up, steps[-1]), color="#f3e3c3", label="warm-up")
        if values and min(values) > 0 and max(values) > 10 * min(values):
            axes.set_yscale("log")
    panels[1, 0].set(yscale="linear", ylim=(0, 1.02), xlabel="step")
    panels[1, 1].set(yscale="log", xlabel="step")
    for axes in panels.flat:
        axes.minorticks_off()
        if axes.get_yscale() == "log":
            axes.yaxis.set_major_formatter("{x:g}")
    panels[1, 1].axhline(tolerance, color="grey", linestyle="--", label="tolerance")
    panels[1, 1].legend(fontsize=9)
    return figure
