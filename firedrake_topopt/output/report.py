"""report.html: one file that shows a run, with nothing to fetch."""

import json
from base64 import b64encode
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib import colormaps

from .pictures import STRESS_COLOURS, stress_scale
from .storage import write_text
from .surface import Surface


def write_report(folder: Path, title: str, summary: Mapping[str, Any], surface: Surface) -> None:
    """Expects the run's pictures in `folder`."""
    verdict = "Converged" if summary["converged"] else "Not converged"
    notices = [
        ("good" if summary["converged"] else "warning", f"{verdict}: {summary['stop_reason']}.")
    ]
    notices += [("warning", warning) for warning in summary["warnings"]]
    rotatable = surface.points.shape[1] == 3 and len(surface.triangles)
    apart = ("parameters", "warnings", "case_compliances")
    page = Template(_resource("report.html")).substitute(
        title=escape(title),
        notices="\n".join(f'<p class="{kind}">{escape(text)}</p>' for kind, text in notices),
        design=_viewer(surface) if rotatable else _image(folder / "design.png"),
        stress=_image(folder / "stress.png"),
        convergence=_image(folder / "convergence.png"),
        results=_table({key: value for key, value in summary.items() if key not in apart}),
        cases=_table({f"compliance of {k}": v for k, v in summary["case_compliances"].items()}),
        parameters=_table(summary["parameters"]),
    )
    write_text(folder / "report.html", page)


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _image(path: Path) -> str:
    data = b64encode(path.read_bytes()).decode()
    return f'<img alt="{path.stem}" src="data:image/png;base64,{data}">'


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _table(values: Mapping[str, Any]) -> str:
    rows = (
        f"<tr><th>{escape(key)}</th><td>{escape(_shown(value))}</td></tr>"
        for key, value in values.items()
        if value not in (None, {}, [])
    )
    return "<table>\n" + "\n".join(rows) + "\n</table>"


def _viewer(surface: Surface) -> str:
    points = surface.points - (surface.points.min(axis=0) + surface.points.max(axis=0)) / 2
    colours = colormaps[STRESS_COLOURS](
        stress_scale(surface)(surface.fields["von_mises"]), bytes=True
    )
    arrays = {
        "points": (points / np.linalg.norm(points, axis=1).max()).astype("<f4"),
        "triangles": surface.triangles.astype("<u4"),
        "colours": colours[:, :3],
    }
    data = json.dumps({name: b64encode(array.tobytes()).decode() for name, array in arrays.items()})
    return (
        '<canvas id="viewer" width="880" height="560"></canvas>\n<p>Drag to turn, scroll to zoom. '
        '<label><input type="checkbox" id="by-stress"> Colour by von Mises stress</label></p>\n'
        f"<script>\n{_resource('viewer.js')}view({data});\n</script>"
    )
