"""A study file, and the cases that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import Field, StrictBool, StrictStr, ValidationError
from tomlkit.items import InlineTable
from tomlkit.items import Table as Headed

from ..errors import ProblemError
from ..problem import Problem
from ..problem.base import ANY_CASE, Table, describe
from ..problem.files import PATH_KEYS, decode, locate, read_toml


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted design.initial as a table in a table; join those again.

    A value that is written as a table, such as a `where`, stays whole and replaces the old one.
    Only tomlkit tells that from dotted keys.
    """
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key in table:
        value = table[key]
        written = (
            isinstance(value, InlineTable)
            or isinstance(value, Headed)
            and not value.is_super_table()
        )
        if isinstance(value, dict) and "." not in key and not (prefix and written):
            flat |= _dotted(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value.unwrap() if hasattr(value, "unwrap") else value
    return flat


def _tables_of(path: Path) -> dict[str, Any]:
    tables, document = read_toml(path), tomlkit.parse(decode(path.read_bytes()))
    for key, value in tables.items():
        if key.lower() == "case" and isinstance(value, list):
            tables[key] = [_dotted(case) for case in document[key]]  # type: ignore[union-attr]
        elif key.lower() in ("set", "quick", "grid") and isinstance(value, dict):
            tables[key] = _dotted(document[key])
    return tables


def located(settings: Mapping[str, Any], folders: Sequence[Path]) -> dict[str, Any]:
    """With each path taken from the first of the folders in which it exists."""

    def find(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: find(f"{key}.{name}", item) for name, item in value.items()}
        if key.lower() not in PATH_KEYS or not isinstance(value, str) or not folders:
            return value
        paths = [locate(folder, Path(value)) for folder in folders]
        return str(next(filter(Path.exists, paths), paths[0]))

    return {key: find(key, value) for key, value in settings.items()}


Settings = dict[str, Any]
Grid = dict[str, Annotated[list[Any], Field(min_length=1)]]


class Plot(Table):
    """A panel for each of `y`, in which a list of columns shares one panel."""

    x: StrictStr
    y: Annotated[tuple[StrictStr | tuple[StrictStr, ...], ...], Field(min_length=1)]
    by: StrictStr | None = None
    scale: Annotated[Literal["linear", "log"], ANY_CASE] = "linear"


class _StudyFile(Table):
    problem: Path
    set: Settings = Field(default_factory=dict)
    quick: Settings = Field(default_factory=dict)
    grid: Grid = Field(default_factory=dict)
    case: tuple[Settings, ...] = ()
    continuation: StrictBool = False
    plot: tuple[Plot, ...] = ()


@dataclass(frozen=True)
class Case:
    name: str
    settings: dict[str, Any]


@dataclass(frozen=True)
class Study:
    """Every one of `cases`, at every point of `grid`.

    Attributes:
        problem: What the cases start from.
        grid: For each key to vary, such as "design.volume_cost", its values.
        cases: Tables of keys and values, each perhaps with a "name".
        continuation: Start each case from the design of the one before.
        plots: Curves to draw; by default, the main results against the last key varied.
        folders: Where to look for the paths in `grid` and `cases`; by default, the current one.
    """

    problem: Problem
    grid: Mapping[str, list[Any]] | None = None
    cases: tuple[Mapping[str, Any], ...] | list[Mapping[str, Any]] = ()
    continuation: bool = False
    plots: tuple[Plot, ...] = ()
    folders: tuple[Path, ...] = ()

    @classmethod
    def from_file(
        cls, path: str | Path, settings: Mapping[str, Any] | None = None, *, quick: bool = False
    ) -> Self:
        """Read a study file. `settings` change the problem, after [set] and [quick]."""
        path = Path(path)
        try:
            file = _StudyFile.model_validate(_tables_of(path))
        except ValidationError as error:
            raise ProblemError(f"{path}: {describe(error)}") from None
        if not (file.grid or file.case):
            raise ProblemError(f"{path}: nothing varies; add a [grid] table or [[case]] tables")
        source, here = locate(path.parent, file.problem), path.parent.resolve()
        changes = located({**file.set, **(file.quick if quick else {})}, (source.parent, here))
        problem = Problem.from_file(source, {**changes, **(settings or {})})
        folders = (here, source.parent, Path.cwd())
        return cls(problem, file.grid, file.case, file.continuation, file.plot, folders)

    def expand(self) -> list[Case]:
        grid = self.grid or {}
        expanded = []
        for listed, values in product(self.cases or [{}], product(*grid.values())):
            own = {key: value for key, value in listed.items() if key.lower() != "name"}
            name = next((str(value) for key, value in listed.items() if key not in own), None)
            expanded.append(Case(name or label(own), own | dict(zip(grid, values, strict=True))))
        return expanded


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def label(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key.split('.')[-1]} {shown(value)}" for key, value in settings.items())
