"""The shapes in which a part vibrates or buckles."""

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from .answers import MODE
from .pictures import OUTSIDE, WIDTH, draw_surface, on_screen
from .surface import Surface

_DEFORMATION = 0.07  # of the part's diagonal


def mode_shapes(surface: Surface) -> dict[str, np.ndarray]:
    """By their titles, each with a longest vector of 1."""
    return {
        name.removeprefix(MODE): shape / (np.linalg.norm(shape, axis=1).max(initial=0) or 1.0)
        for name, shape in surface.fields.items()
        if name.startswith(MODE)
    }


def modes_figure(surface: Surface, how: str) -> Figure | None:
    """Each over the part at rest, coloured by how far it moves."""
    if not (len(surface.triangles) and (shapes := mode_shapes(surface))):
        return None
    reach = _DEFORMATION * np.linalg.norm(np.ptp(surface.points, axis=0))
    width, height = np.ptp(on_screen(surface.points), axis=0) + 2 * reach
    columns = min(len(shapes), 1 if width > 3 * height else 3)
    rows = -(-len(shapes) // columns)
    panel = min(WIDTH / columns * height / width, 5) + 0.5
    figure = Figure(figsize=(WIDTH, rows * panel), layout="constrained")
    for place, (title, shape) in enumerate(shapes.items(), 1):
        axes = figure.add_subplot(rows, columns, place, aspect="equal")
        moved = replace(surface, points=surface.points + reach * shape)
        draw_surface(axes, surface, np.broadcast_to(to_rgb(OUTSIDE), (len(shape), 3)))
        draw_surface(axes, moved, colormaps["viridis"](np.linalg.norm(shape, axis=1))[:, :3])
        axes.update_datalim(on_screen(np.vstack([surface.points, moved.points])))
        axes.margins(0.02)
        axes.autoscale_view()
        axes.set_axis_off()
        axes.set_title(
            f"{title}, {how}".replace(": ", ":\n" if columns > 1 else ": ", 1),
            fontsize=9,
            parse_math=False,
        )
    return figure
