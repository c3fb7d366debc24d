"""A study's results as table.csv and table.md."""

import csv
import html
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import ProblemError
from ..output.folder import in_the_way
from ..output.storage import write_text
from ..problem.base import unknown
from .definition import Case, Study, label, shown

_BRIEF = (
    "converged",
    "part_volume",
    "part_compliance",
    "part_displacement_max",
    "error",
    "volume_fraction",
    "compliance",
    "perimeter",
    "energy",
    "steps",
    "newton_iterations",
    "linear_solves",
    "seconds",
)
_FURTHER = (
    "part_mass",
    "part_von_mises_max",
    "part_frequency",
    "part_buckling_factor",
    "displacement",
    "von_mises_max",
    "von_mises_mean",
    "deviator_norm_max",
    "deviator_norm_mean",
    "phase_solves",
    "krylov_iterations",
    "energy_rate",
    "volume_cost",
    "volume_estimate",
    "stop_reason",
    "warnings",
)


@dataclass(frozen=True)
class Outcome:
    case: Case
    folder: Path | None
    summary: dict[str, Any]
    exit_status: int

    @property
    def title(self) -> str:
        rest = {k: v for k, v in self.case.settings.items() if label({k: v}) not in self.case.name}
        return ", ".join(filter(None, [self.case.name, label(rest)]))


def check_columns(study: Study) -> None:
    """Before any case is run."""
    known = {"name", *_BRIEF, *_FURTHER, *(k for case in study.expand() for k in case.settings)}
    for index, plot in enumerate(study.plots):
        panels = [[panel] if isinstance(panel, str) else panel for panel in plot.y]
        for column in (plot.x, plot.by or "name", *(c for panel in panels for c in panel)):
            if column not in known:
                raise ProblemError(f"plot[{index}]: {unknown('column', column, known)}")


def require_no_foreign_files(folder: Path) -> None:
    """A study writes table.csv first, so its heading vouches for the other files."""
    table = folder / "table.csv"
    heading = table.read_bytes().partition(b"\n")[0] if table.is_file() else b""
    if folder.is_dir() and not re.fullmatch(rb"name,.*,exit_status,folder\r?", heading):
        for path in folder.iterdir():
            if re.fullmatch(r"table\.(csv|md)|(designs|history|curves(-\d+)?)\.png", path.name):
                raise in_the_way(path)


def _row(outcome: Outcome, varied: list[str], root: Path) -> dict[str, Any]:
    values = {"converged": False, **outcome.summary}
    values |= {f"part_{key}": value for key, value in (values.get("part") or {}).items()}
    values["part_frequency"] = min(values.get("part_frequencies", []), default=None)
    values["part_buckling_factor"] = min(values.get("part_buckling_factors", []), default=None)
    values["warnings"] = " ".join(values.get("warnings", []))
    if cost := values.get("parameters", {}).get("volume_cost"):
        rate = values["energy_rate"]
        values |= {"volume_cost": cost, "volume_estimate": rate / (cost + rate)}
    return {
        "name": outcome.case.name,
        **{key: outcome.case.settings.get(key) for key in varied},
        **{key: values.get(key) for key in (*_BRIEF, *_FURTHER)},
        "exit_status": outcome.exit_status,
        "folder": outcome.folder and str(outcome.folder.relative_to(root)),
    }


def _for_spreadsheet(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    formula = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
    return f"'{value}" if formula else value


def _for_markdown(value: Any) -> str:
    text = " ".join(shown(value).split())
    return html.escape(re.sub(r"([\\|`*\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", text), quote=False)


def write_tables(folder: Path, outcomes: list[Outcome]) -> list[dict[str, Any]]:
    varied = list(dict.fromkeys(key for outcome in outcomes for key in outcome.case.settings))
    rows = [_row(outcome, varied, folder) for outcome in outcomes]
    text = io.StringIO()
    for line in (rows[0], *(row.values() for row in rows)):
        csv.writer(text, lineterminator="\n").writerow(map(_for_spreadsheet, line))
    write_text(folder / "table.csv", text.getvalue())

    columns = ["name"] * any(row["name"] for row in rows) + [*varied, *_BRIEF]
    columns += ["stop_reason"] * any(row["exit_status"] for row in rows)
    lines = [columns, ["---"] * len(columns), *([row[key] for key in columns] for row in rows)]
    table = "".join(f"| {' | '.join(map(_for_markdown, line))} |\n" for line in lines)
    write_text(folder / "table.md", table)
    return rows
