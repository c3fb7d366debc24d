"""Pictures of designs and of convergence. Drawn without pyplot, so without a display."""

from collections.abc import Sequence
from itertools import product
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
from matplotlib.tri import Triangulation
from PIL import Image

from ..mesh.geometry import Geometry
from .design import Design
from .history import Row
from .storage import replacing
from .surface import Surface

STEEL = "#8fa9c4"
_DPI, _WIDTH = 110, 8  # in inches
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
            return drawn and (dpi, image.width) == (_DPI, _WIDTH * _DPI)
    except OSError:
        return False


def on_screen(points: np.ndarray) -> np.ndarray:
    return points if points.shape[-1] == 2 else points @ VIEW[:2].T


def canvas(geometry: Geometry) -> tuple[Figure, Axes]:
    """Empty axes that frame the whole domain."""
    outline = on_screen(
        np.array(list(product(*geometry.bounds.T))) if geometry.grid else geometry.points
    )
    width, height = np.ptp(outline, axis=0)
    figure = Figure(
        figsize=(_WIDTH, np.clip(7 * height / width, 1.2, 6.5) + 0.6), layout="constrained"
    )
    axes = figure.add_subplot(aspect="equal")
    axes.update_datalim(outline)
    axes.margins(0.02)
    axes.autoscale_view()
    if geometry.dimension == 3:
        axes.set_axis_off()
    return figure, axes


def draw_faces(
    axes: Axes, corners: np.ndarray, colours: np.ndarray, edges: str | None = None
) -> None:
    """Polygons [face, corner, axis]; in 3D those that face the viewer, lit, the far ones first."""
    colours = np.broadcast_to(colours, (len(corners), 3))
    if corners.shape[-1] == 3:
        turned = corners @ VIEW.T
        normals = np.cross(turned[:, 1] - turned[:, 0], turned[:, 2] - turned[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
        order = np.argsort(turned[..., 2].mean(axis=1))
        order = order[normals[order, 2] > 0]
        corners = corners[order]
        colours = colours[order] * (0.45 + 0.55 * (normals[order] @ _LIGHT).clip(0, 1))[:, None]
    polygons: Any = on_screen(corners)
    if edges:
        axes.add_collection(PolyCollection(polygons, facecolors=colours, edgecolors=edges, lw=0.25))
    else:
        axes.add_artist(_Triangles(polygons, colours))


class _Triangles(Artist):
    """Drawn in one call to the renderer, ten times quicker than as a collection of paths."""

    def __init__(self, corners: np.ndarray, colours: np.ndarray) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._corners = corners
        self._colours = np.repeat(np.insert(colours, 3, 1, axis=1)[:, None], 3, axis=1)

    def draw(self, renderer: RendererBase) -> None:
        if len(self._corners):
            transform = self.get_transform()
            renderer.draw_gouraud_triangles(
                renderer.new_gc(), self._corners, self._colours, transform
            )


def phase_figure(design: Design) -> Figure:
    """A 2D phase as it is, grey included."""
    figure, axes = canvas(design.geometry)
    cells = design.geometry.cells
    triangles = np.vstack([cells[:, [0, k, k + 1]] for k in range(1, cells.shape[1] - 1)])
    mesh = Triangulation(design.geometry.points[:, 0], design.geometry.points[:, 1], triangles)
    axes.set_facecolor("#dde3ea")  # tells void from what lies outside the domain
    axes.tripcolor(mesh, design.phase.clip(0, 1), shading="gouraud", cmap="Greys", vmin=0, vmax=1)
    return figure


def design_figure(design: Design, surface: Surface) -> Figure:
    if design.geometry.dimension == 2:
        return phase_figure(design)
    figure, axes = canvas(design.geometry)
    draw_faces(axes, surface.points[surface.triangles], np.array(to_rgb(STEEL)))
    return figure


def stress_scale(surface: Surface) -> Normalize:
    """Up to the 99th percentile, or one singular corner would leave all else blue."""
    values = surface.fields["von_mises"]
    return Normalize(0, float(np.percentile(values, 99)) if len(values) else 1.0, clip=True)


def stress_figure(design: Design, surface: Surface) -> Figure:
    figure, axes = canvas(design.geometry)
    scale = stress_scale(surface)
    values = surface.fields["von_mises"][surface.triangles].mean(axis=1)
    colours = colormaps[STRESS_COLOURS](scale(values))[:, :3]
    draw_faces(axes, surface.points[surface.triangles], colours)
    legend = ScalarMappable(scale, STRESS_COLOURS)
    figure.colorbar(legend, ax=axes, label="von Mises stress", extend="max", shrink=0.8)
    return figure


def convergence_figure(history: Sequence[Row], tolerance: float) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True)
    steps = [row["step"] for row in history]
    names = ("energy", "compliance", "volume_fraction", "error")
    for axes, name in zip(panels.flat, names, strict=True):
        values = [row[name] for row in history]
        axes.plot(steps, values, marker="." if len(steps) < 30 else "")
        axes.set_title(name.replace("_", " "), fontsize=10)
        axes.grid(alpha=0.3)
        if values and min(values) > 0 and max(values) > 10 * min(values):
            axes.set_yscale("log")
    panels[1, 0].set(ylim=(0, 1.02), xlabel="step", yscale="linear")
    panels[1, 1].set(yscale="log", xlabel="step")
    panels[1, 1].axhline(tolerance, color="grey", linestyle="--")
    return figure
