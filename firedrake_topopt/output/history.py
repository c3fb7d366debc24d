"""history.csv: a row per step, written as the run goes."""

import csv
import io
from pathlib import Path

from ..errors import ProblemError
from .storage import write_text

Row = dict[str, float]


def _lines(rows: list[Row], header: bool) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def append_row(path: Path, row: Row) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(_lines([row], header=file.tell() == 0))


def read_history(path: Path, steps: int | None = None) -> list[Row]:
    """The first `steps` rows, or all."""
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[:steps]
    return [{k: int(v) if v.isdecimal() else float(v) for k, v in row.items()} for row in rows]


def rows_until(path: Path, steps: int) -> list[Row]:
    """Without those after a checkpoint's step, which the resumed run writes again."""
    try:
        rows = read_history(path, steps) if steps and path.exists() else []
    except (ValueError, AttributeError):
        raise ProblemError(f"{path}: is damaged; delete it to resume without it") from None
    return [row for row in rows if row["step"] <= steps]


def write_history(path: Path, rows: list[Row]) -> None:
    write_text(path, _lines(rows, header=True) if rows else "")
