"""A deck's lines as keywords, each with its parameters and its data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..source import LineError, Source

_NEXT = r",[ \t]*(?:\n[ \t]*)?"  # a parameter, which may stand on a continued line
_INCLUDE = re.compile(
    rf"^[ \t]*\*[ \t]*(?:include|(?P<kept>node|element|nset|elset|surface))[ \t]*"
    rf"(?:{_NEXT}[a-z][^,\n]*)*?{_NEXT}inp(?:ut?)?[ \t]*=[ \t]*"
    rf"(?P<name>\"[^\"\n]*\"|[^,\n]*)(?:{_NEXT}[a-z][^,\n]*)*.*",
    re.IGNORECASE | re.MULTILINE,
)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])*')
# After a trailing comma there may also come data, which can begin with a set's name.
_CONTINUATION = re.compile(
    r"\s*(?:[a-z][\w -]*=|(?:gen(?:erate)?|internal|unsorted)\s*(?:,|$))", re.I
)


def source_of(path: Path) -> Source:
    return Source(path, _INCLUDE)


def squeezed(word: str) -> str:
    """Blanks and letter case mean nothing in a deck."""
    return "".join(word.split()).upper()


def _fields(text: str) -> list[str]:
    """Split at the commas that stand outside quotes."""
    fields, start = [], 0
    while start <= len(text) and (match := _FIELD.match(text, start)):
        fields.append(match[0].replace('"', ""))
        start = match.end() + 1
    return fields


@dataclass(frozen=True)
class Keyword:
    source: Source
    name: str
    parameters: dict[str, str]
    line: int
    data: range

    @property
    def written(self) -> str:
        return self.source.lines[self.line].split(",")[0].strip().upper()[:40]

    @property
    def label(self) -> str:
        return f"{self.source.place(self.line)}: {self.written}"

    def error(self, cause: str) -> LineError:
        return self.source.error(self.line, cause)

    def get(self, parameter: str) -> str | None:
        """A parameter's value, "" for a flag. Its name may be cut short."""
        return next(
            (v for k, v in self.parameters.items() if len(k) > 2 and parameter.startswith(k)), None
        )

    def require(self, parameter: str) -> str:
        if not (value := self.get(parameter)):
            raise self.source.error(self.line, f"{self.written} needs {parameter}=")
        return value

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The data lines that say something, without the empty fields at their ends."""
        lines = self.source.lines
        for line in self.data:
            if text := lines[line].rstrip(", \t"):
                yield line, _fields(text) if '"' in text else text.split(",")

    def reals(self) -> list[list[float]]:
        return [[self.source.real(text, line) for text in row] for line, row in self.rows()]


def keywords(source: Source) -> list[Keyword]:
    lines, starts = source.lines, []
    for line in [line for line, text in enumerate(lines) if "*" in text]:
        text = lines[line].lstrip()
        if text.startswith("**"):
            lines[line] = ""
        elif text.startswith("*"):
            starts.append(line)
    # A solver skips a title, but numbers there have lost their keyword.
    for line in range(starts[0] if starts else len(lines)):
        if re.match(r"\s*\d+\s*,", lines[line]):
            raise source.error(line, "data stands before the first keyword, such as *NODE")
    ends = [*starts[1:], len(lines)]
    return [_keyword(source, start, end) for start, end in zip(starts, ends, strict=False)]


def _keyword(source: Source, start: int, end: int) -> Keyword:
    text, first = source.lines[start].strip(), start + 1
    for line in range(start + 1, end):
        more = source.lines[line].strip()
        if not text.endswith(",") or more and not _CONTINUATION.match(more):
            break
        text, first = text + more, line + 1
    name, *rest = _fields(text[1:])
    pairs = (parameter.partition("=") for parameter in rest if parameter.strip())
    parameters = {squeezed(key): value.strip() for key, _, value in pairs}
    if squeezed(name) == "INCLUDE":
        raise source.error(start, "*INCLUDE needs INPUT=")
    return Keyword(source, squeezed(name), parameters, start, range(first, end))
