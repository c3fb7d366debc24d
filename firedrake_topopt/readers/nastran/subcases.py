"""The case control's static subcases. Each has what stands above the first, unless it says else."""

import re
from collections.abc import Iterator

from ..source import Source
from ..statics import AtPoints, Step, Take
from .conditions import Conditions

_COMMAND = re.compile(r"\s*([A-Z]+)\s*(?:\(([^)]*)\))?\s*=?\s*(.*?)\s*", re.IGNORECASE)
_UNHONOURED = ("SUBCOM", "SYMCOM", "TEMP", "DEFORM", "P2G", "LOADSET", "CLOAD", "PRETENSION")
Commands = dict[str, tuple[str, int]]  # the value and the line


def _commands(source: Source, bulk: int) -> list[Commands]:
    """Above the first subcase, and then in each."""
    found: list[Commands] = [{}]
    for line in range(bulk):
        if match := _COMMAND.fullmatch(source.lines[line].partition("$")[0]):
            name, option = match[1].upper(), (match[2] or "").upper()
            if name in ("SUBC", "SUBCA", "SUBCAS", "SUBCASE"):
                found.append({"SUBCASE": (match[3], line)})
            elif not (name.startswith("TEMP") and option.startswith(("INIT", "MAT"))):
                short = next(
                    (s for s in ("TEMP", "LABE", "SUBT", "METH", "ANAL") if name[:4] == s), name
                )
                found[-1][short] = match[3], line
    return found


def steps_of(source: Source, bulk: int, conditions: Conditions, take: Take) -> Iterator[Step]:
    above, *subcases = _commands(source, bulk)
    permanent = list(conditions.permanent_supports()) if "supports" in take else []
    if not any({"LOAD", "SPC"} & set(commands) for commands in (above, *subcases)):
        yield from _without_case_control(source, conditions, take, permanent)
        return
    for own in subcases or [{}]:
        commands = above | own
        name = f"subcase {own['SUBCASE'][0]}" if own else "default"
        name = own.get("LABE", own.get("SUBT", (name,)))[0] or name
        analysis, line = commands.get("ANAL", ("STAT", own.get("SUBCASE", ("", 0))[1]))
        dynamic = "DLOAD" in commands or "METH" in commands and "LOAD" not in own
        if "STAT" not in analysis.upper() or dynamic and ("METH" in own or "LOAD" not in commands):
            source.warn(line, f"{name!r} is not a static subcase, and is left out.")
            continue
        for command, (_, at) in commands.items():
            if "loads" in take and command in _UNHONOURED:
                raise source.error(at, f"{source.lines[at].strip()[:40]} cannot be honoured")
            if command in ("NLPARM", "NLSTEP"):
                source.warn(at, f"{command} is approximated: the subcase is solved as linear.")
        held, loaded = (
            (source.whole(commands[key][0], commands[key][1]), commands[key][1])
            if key in commands
            else None
            for key in ("SPC", "LOAD")
        )
        step = Step(name, list(permanent))
        if "supports" in take:
            step.supports += conditions.supports_in(*held) if held else ()
            step.supports += conditions.motions_in(*loaded) if loaded else ()
        step.loads += conditions.loads_in(*loaded) if loaded and "loads" in take else ()
        yield step


def _without_case_control(
    source: Source, conditions: Conditions, take: Take, permanent: list[AtPoints]
) -> Iterator[Step]:
    source.warn(0, "no subcase selects anything, so all SPCs hold, and each load set is a case.")
    held = [one for number in conditions.supports for one in conditions.supports_in(number, 0)]
    numbers = sorted(set(conditions.loads) - conditions.combined())
    for number in numbers:
        supports = (
            [*permanent, *held, *conditions.motions_in(number, 0)] if "supports" in take else []
        )
        loads = list(conditions.loads_in(number, 0)) if "loads" in take else []
        yield Step(f"load {number}", supports, loads)
    if not numbers:
        yield Step("default", permanent + held)
