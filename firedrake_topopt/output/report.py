"""report.html: one file that shows a run, with nothing to fetch."""

import re
from base64 import b64encode
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from string import Template
from typing import Any

from matplotlib.figure import Figure

from ..problem import Problem
from .answers import NOT_MET, answers
from .mode_pictures import modes_figure
from .pictures import stress_figure
from .storage import read_json, write_text
from .surface import Surface

_START, _END = "<!-- answers -->", "<!-- end of answers -->"


def write_report(
    folder: Path,
    problem: Problem,
    summary: Mapping[str, Any],
    viewed: str,
    faults: Figure | None = None,
    has_modes: bool = False,
) -> None:
    """Expects the run's pictures in `folder`. `viewed` is the viewer's data, if there is a part."""
    verdict = "Converged" if summary["converged"] else "Not converged"
    outcome = "good" if summary["converged"] and not summary["warnings"] else "warning"
    apart = ("part", "parameters", "warnings", "case_compliances")
    viewer = Template(resource("viewer.html"))
    page = Template(resource("report.html")).substitute(
        style=resource("page.css"),
        title=escape(Path(problem.source).name),
        answers=_answers(problem, {"estimated": summary["part"]}),
        notices=notices([f"{verdict}: {summary['stop_reason']}."], outcome)
        + notices(summary["warnings"]),
        design=viewer.substitute(script=resource("scene.js") + resource("viewer.js"), data=viewed)
        if viewed
        else _picture(folder / "design.png"),
        faults="<h2>Where the manufacturing rules are broken</h2>\n" + _figure("faults", faults)
        if faults
        else "",
        modes="<h2>Modes, estimated</h2>\n" + _picture(folder / "modes.png") if has_modes else "",
        stress="<h2>Stress, estimated</h2>\n" + _picture(folder / "stress.png")
        if summary["compliance"]
        else "",
        convergence=_picture(folder / "convergence.png"),
        results=_table({key: value for key, value in summary.items() if key not in apart}),
        cases=_table({f"compliance of {k}": v for k, v in summary["case_compliances"].items()}),
        parameters=_table(summary["parameters"]),
    )
    write_text(folder / "report.html", page)


def add_verification(
    folder: Path, problem: Problem, found: dict[str, Any], surface: Surface
) -> None:
    """Into the report of a run that has ended, also an earlier release's."""
    path, summary = folder / "report.html", folder / "summary.json"
    if not (path.is_file() and summary.is_file()):
        return
    whole = surface.mirrored(problem.symmetry_planes)
    more = notices(found["warnings"])
    if found["compliance"]:
        more += _figure("verified stress", stress_figure(whole, problem.has_units))
    if modes := modes_figure(whole, "verified"):
        more += _figure("verified modes", modes)
    block = _answers(
        problem, {"verified": found, "estimated": read_json(summary).get("part")}, more
    )
    place = re.compile(f"</h1>\n({_START}.*?{_END})?", re.DOTALL)
    write_text(path, place.sub(lambda _: f"</h1>\n{block}", path.read_text(encoding="utf-8"), 1))


def _answers(problem: Problem, parts: Mapping[str, dict[str, Any] | None], more: str = "") -> str:
    columns = {how: answers(problem, part) for how, part in parts.items() if part}
    if not columns:
        return ""
    rows = ["<tr><th></th>" + "".join(f"<th>{how}</th>" for how in columns) + "</tr>"]
    for words in next(iter(columns.values())):
        cells = "".join(_cell(said.get(words, "")) for said in columns.values())
        rows.append(f"<tr><th>{escape(words)}</th>{cells}</tr>")
    remarks = [
        "Verified numbers are from a mesh of quadratic elements that fits the part."
        if "verified" in columns
        else "These are estimates from the run's own mesh; firedrake-topopt verify checks them.",
        "Stress has no finite peak at a point load, a support's edge or a sharp inner corner.",
        "Numbers are in the problem's own units." * (not problem.has_units),
        "Mass and volume are of the whole part; compliance is of the meshed side."
        * bool(problem.symmetry),
    ]
    table = "\n".join(['<table id="answers">', *rows, "</table>"])
    return f"{_START}\n{table}\n<p>{' '.join(filter(None, remarks))}</p>\n{more}{_END}"


def _cell(text: str) -> str:
    return f"<td{' class=missed' * text.startswith(NOT_MET)}>{escape(text)}</td>"


def notices(texts: Iterable[str], kind: str = "warning") -> str:
    return "".join(f'<p class="{kind}">{escape(text)}</p>\n' for text in texts)


def resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _figure(name: str, figure: Figure) -> str:
    figure.savefig(picture := BytesIO(), format="png", dpi=110)
    return _image(name, picture.getvalue())


def _picture(path: Path) -> str:
    return _image(path.stem, path.read_bytes())


def _image(name: str, png: bytes) -> str:
    return f'<img alt="{name}" src="data:image/png;base64,{b64encode(png).decode()}">'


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
