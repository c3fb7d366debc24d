"""A study file, and the cases that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictStr, ValidationError

from ..errors import ProblemError
from ..problem import Problem
from ..problem.base import ANY_CASE, Table, describe
from ..problem.files import locate, read_toml


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted design.initial as a table in a table; join those again."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and "." not in key
        flat |= _dotted(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


Settings = Annotated[dict[str, Any], BeforeValidator(_dotted)]
Grid = Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)]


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
    """

    problem: Problem
    grid: Mapping[str, list[Any]] | None = None
    cases: tuple[Mapping[str, Any], ...] | list[Mapping[str, Any]] = ()
    continuation: bool = False
    plots: tuple[Plot, ...] = ()

    @classmethod
    def from_file(
        cls, path: str | Path, settings: Mapping[str, Any] | None = None, *, quick: bool = False
    ) -> Self:
        """Read a study file. `settings` change the problem, after [set] and [quick]."""
        path = Path(path)
        try:
            file = _StudyFile.model_validate(read_toml(path))
        except ValidationError as error:
            raise ProblemError(f"{path}: {describe(error)}") from None
        if not (file.grid or file.case):
            raise ProblemError(f"{path}: nothing varies; add a [grid] table or [[case]] tables")
        changes = {**file.set, **(file.quick if quick else {}), **(settings or {})}
        problem = Problem.from_file(locate(path.parent, file.problem), changes)
        return cls(problem, file.grid, file.case, file.continuation, file.plot)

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
