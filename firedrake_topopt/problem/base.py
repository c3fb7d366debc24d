"""What all tables of a problem file have in common: frozen values and plain error messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

_MOST_NAMES = 60


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """A message for a name that does not exist, with the likeliest intended one."""
    names = sorted(known)
    close = get_close_matches(name.lower(), names, n=1)
    guess = f"; did you mean {close[0]!r}?" if close else ""
    shown = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
    return f"unknown {kind} {name!r}{guess} (known: {shown or 'none'})"


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a whole number, not {str(value).lower()}")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1)]
POSITIVE = Field(gt=0)
# Checkpoints and studies hold hashes of the tables, so a later key is left out until it is set.
LATER = Field(default=None, exclude_if=lambda value: value is None)
ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


class Table(BaseModel):
    """One table of a file. Keys are read in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        lowered = {str(key).strip().lower(): value for key, value in data.items()}
        if len(lowered) < len(data):
            raise ValueError("two keys differ only in letter case")
        for key in lowered:
            if key not in cls.model_fields:
                raise ValueError(unknown("key", key, cls.model_fields))
        return lowered


def describe(error: ValidationError) -> str:
    """The first fault as "table.key: cause". Repeated tables are counted from 0."""
    fault = error.errors()[0]
    key = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}"
        for part in fault["loc"]
        if not str(part).startswith("<")  # the tag of a union's branch
    ).lstrip(".")
    cause = {
        "missing": "is missing",
        "value_error": fault["msg"].removeprefix("Value error, "),
        "tuple_type": f"expected a list in [ ], or repeated [[...]] tables, not {fault['input']!r}",
        "model_type": f"expected a table, not {fault['input']!r}",
    }.get(fault["type"], f"{fault['msg'].replace('Input s', 's')}; got {fault['input']!r}")
    return f"{key}: {cause}" if key else cause
