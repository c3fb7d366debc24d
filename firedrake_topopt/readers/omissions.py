"""Warnings of what a deck holds and the analysis leaves out."""

import re
from collections.abc import Mapping

from .source import Source


def classify(name: str, kinds: Mapping[str, str]) -> str | None:
    """The first of `kinds` whose pattern is the whole name."""
    return next((kind for kind, pattern in kinds.items() if re.fullmatch(pattern, name)), None)


class Omissions:
    """One warning for each kind of thing, at its first line."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._found: dict[str, tuple[int, dict[str, None]]] = {}

    def add(self, kind: str, name: str, line: int) -> None:
        self._found.setdefault(kind, (line, {}))[1][name] = None

    def report(self) -> None:
        for kind, (line, names) in self._found.items():
            listing = ", ".join(list(names)[:8])
            self._source.warn(line, f"{kind} ({listing}) are not honoured, and are left out.")


def warn_of_materials(source: Source, line: int, names: list[str]) -> None:
    source.warn(
        line,
        f"the sections have different materials ({', '.join(names[:8])}), "
        "but all cells get the problem's one [material].",
    )
