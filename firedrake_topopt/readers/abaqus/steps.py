"""The static steps, each with all that it defines or carries over from those before."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..record import MeshFile, joined
from ..statics import AtPoints, BodyLoad, Load, Pressure, Step, Take
from .couplings import Nodes, nodes_named
from .sets import Scope, faces_of
from .tokens import Keyword, squeezed

_PERTURBATIONS = re.compile(
    r"(COMPLEX)?FREQUENCY|BUCKLE|MODALDYNAMIC|STEADYSTATEDYNAMICS|RANDOMRESPONSE|RESPONSESPECTRUM"
    r"|GREEN|SENSITIVITY|SUBSTRUCTUREGENERATE"
)
_UNHONOURED_LOADS = re.compile(r"INERTIARELIEF|CONNECTOR(LOAD|MOTION)")
_PARAMETERS = ("OP", "AMPLITUDE", "FOLLOWER", "CONSTANTRESULTANT", "NAME", "TYPE")
_NAMED_SUPPORTS = {"ENCASTRE": "123456", "PINNED": "123", "XSYMM": "156", "YSYMM": "246"}
_NAMED_SUPPORTS |= {"ZSYMM": "345", "XASYMM": "234", "YASYMM": "135", "ZASYMM": "126"}
_HONOURED = "P, TRVEC, GRAV, CENTRIF, BX, BY and BZ"
_KINDS = {"BOUNDARY": "supports", "CLOAD": "loads", "DLOAD": "loads", "DSLOAD": "loads"}


@dataclass
class _InForce:
    """By keyword, then by place: a list of (label, value)."""

    entries: dict[str, dict[Hashable, list[tuple[str, Any]]]] = field(default_factory=dict)
    fresh: set[tuple[str, Hashable]] = field(default_factory=set)  # from this step

    def drop_earlier(self, name: str) -> None:
        own = self.entries.get(name, {})
        self.entries[name] = {key: own[key] for key in own if (name, key) in self.fresh}

    def put(self, keyword: Keyword, key: Hashable, entry: tuple[str, Any]) -> None:
        """It replaces what an earlier step had there; the loads of one step add up."""
        name, own = keyword.name, self.entries.setdefault(keyword.name, {})
        adds = name != "BOUNDARY" and (name, key) in self.fresh
        own[key] = [*own[key], entry] if adds else [entry]
        self.fresh.add((name, key))

    def at_rest(self) -> "_InForce":
        """For a perturbation: the supports stay where they are, and no load is in it."""
        held = self.entries.get("BOUNDARY", {})
        return _InForce({"BOUNDARY": {key: [(one[0][0], 0.0)] for key, one in held.items()}})

    def copy(self) -> "_InForce":
        return _InForce({name: dict(own) for name, own in self.entries.items()}, set(self.fresh))


class Steps:
    def __init__(self, scopes: list[Scope], mesh: MeshFile, nodes: Nodes, take: Take) -> None:
        self._scope, self._mesh, self._nodes, self._take = scopes[-1], mesh, nodes, take
        keywords = self._scope.keywords
        self._amplitudes = {
            squeezed(k.get("NAME") or ""): k for k in keywords if k.name == "AMPLITUDE"
        }
        self._expands = any(keyword.name == "EXPANSION" for keyword in keywords)
        self._period, self._count = 1.0, 0

    def __iter__(self) -> Iterator[Step]:
        starts = [at for at, keyword in enumerate(self._scope.keywords) if keyword.name == "STEP"]
        model, *steps = np.split(np.array(self._scope.keywords, object), starts)
        state, self._count = _InForce(), len(steps)
        self._apply(list(model), state)
        if not steps:
            yield self._step("default", state)
        for number, (head, *keywords) in enumerate(steps, 1):
            names, name = [k.name for k in keywords], head.get("NAME") or f"step {number}"
            perturbs = head.get("PERTURBATION") is not None or any(
                map(_PERTURBATIONS.fullmatch, names)
            )
            state.fresh = set()
            if "STATIC" in names:
                yield from self._static(
                    name, head, keywords, state.at_rest() if perturbs else state
                )
                continue
            head.source.warn(head.line, f"{name!r} is not a static step, and is left out.")
            if not perturbs:
                self._apply(keywords, state)

    def _static(
        self, name: str, head: Keyword, keywords: list[Keyword], state: _InForce
    ) -> Iterator[Step]:
        static = next(keyword for keyword in keywords if keyword.name == "STATIC")
        self._period = [*(static.reals() or [[]])[0], 0.0, 0.0][1] or 1.0
        if squeezed(head.get("NLGEOM") or "YES") != "NO" and head.get("NLGEOM") is not None:
            head.source.warn(head.line, "NLGEOM is approximated: the step is solved as linear.")
        cases: list[list[Keyword]] = [[]]
        inside = False
        for keyword in keywords:
            inside = keyword.name == "LOADCASE" or inside and keyword.name != "ENDLOADCASE"
            cases += [[]] * (keyword.name == "LOADCASE")
            cases[-1 if inside else 0].append(keyword)
            if keyword.name == "TEMPERATURE" and self._expands and "loads" in self._take:
                raise keyword.error(
                    "thermal loads (*TEMPERATURE with *EXPANSION) cannot be honoured"
                )
        self._apply(cases[0], state)
        for case in cases[1:]:
            self._apply(case, own := state.copy())
            yield self._step(case[0].require("NAME"), own)
        if not cases[1:]:
            yield self._step(name, state)

    def _apply(self, keywords: list[Keyword], state: _InForce) -> None:
        for keyword in keywords:
            kind = squeezed(keyword.get("TYPE") or "")
            strained = keyword.name == "INITIALCONDITIONS" and re.search("STRESS|STRAIN", kind)
            if "loads" in self._take and (strained or _UNHONOURED_LOADS.fullmatch(keyword.name)):
                raise keyword.error(
                    f"{keyword.written} {kind[:20]} cannot be honoured".replace("  ", " ")
                )
            if _KINDS.get(keyword.name) not in self._take:
                continue
            for given in keyword.parameters:
                known = any(parameter.startswith(given) for parameter in _PARAMETERS)
                if not known or given == "TYPE" and kind != "DISPLACEMENT":
                    raise keyword.error(f"{keyword.written} with {given[:40]} cannot be honoured")
            if squeezed(keyword.parameters.get("OP", "")) == "NEW":
                state.drop_earlier(keyword.name)
            factor, label = self._amplitude(keyword), keyword.label
            read = self._at_nodes if keyword.name in ("BOUNDARY", "CLOAD") else self._distributed
            for line, row in keyword.rows():
                for key, value in read(keyword, line, [*row, *[""] * 9], factor):
                    state.put(keyword, key, (label, value))

    def _amplitude(self, keyword: Keyword) -> float:
        """At the end of the step."""
        if not (name := keyword.get("AMPLITUDE")):
            return 1.0
        if (table := self._amplitudes.get(squeezed(name))) is None:
            raise keyword.error(f"there is no *AMPLITUDE named {name[:80]!r}")
        options = {key: squeezed(value) for key, value in table.parameters.items() if key != "NAME"}
        plain = {"DEFINITION": ("TABULAR", "SMOOTHSTEP"), "VALUE": ("RELATIVE",)}
        plain["TIME"] = ("STEPTIME", *["TOTALTIME"] * (self._count == 1))
        pairs = [value for row in table.reals() for value in row]
        if (
            len(pairs) % 2
            or not pairs
            or any(v not in plain.get(k, ()) for k, v in options.items())
        ):
            raise table.error("only an *AMPLITUDE that is a table in the step's time is honoured")
        return float(np.interp(self._period, pairs[::2], pairs[1::2]))

    def _at_nodes(
        self, keyword: Keyword, line: int, row: list[str], factor: float
    ) -> Iterator[Any]:
        source, value = keyword.source, row[2 if keyword.name == "CLOAD" else 3]
        if squeezed(row[1]) in _NAMED_SUPPORTS:
            freedoms: Any = list(map(int, _NAMED_SUPPORTS[squeezed(row[1])]))
        else:
            last = row[2] if keyword.name == "BOUNDARY" and row[2].strip() else row[1]
            freedoms = range(source.whole(row[1], line), min(source.whole(last, line), 6) + 1)
        amount = factor * source.real(value, line)
        for point in nodes_named(self._scope, row[0], keyword, line).tolist():
            # The others are temperature and the like.
            yield from (((point, freedom - 1), amount) for freedom in freedoms if freedom > 0)

    def _distributed(
        self, keyword: Keyword, line: int, row: list[str], factor: float
    ) -> Iterator[Any]:
        source, scope, label, kind = keyword.source, self._scope, keyword.label, squeezed(row[1])
        size, *numbers = (source.real(text, line) for text in row[2:9])
        size, (first, second), place = factor * size, np.reshape(numbers, (2, 3)), squeezed(row[0])

        def along(vector: np.ndarray) -> np.ndarray:
            if not vector.any():
                raise source.error(line, f"{kind} has no direction")
            return vector / np.linalg.norm(vector)

        def elements() -> np.ndarray:
            return np.unique(joined(scope.gather("ELSET", [(row[0], line)], keyword).elements))

        if on_face := re.fullmatch(r"(P|TRVEC)([1-6]?)", kind):
            direction = along(first) if on_face[1] == "TRVEC" else None
            if not on_face[2]:
                surface = scope.find("SURFACE", row[0], keyword, line)
                if surface.fault or surface.nodes or surface.elements:
                    raise source.error(line, f"{kind} needs a surface of solid elements' faces")
                yield (place, kind), Pressure(label, surface, size, direction)
            for element in elements().tolist() if on_face[2] else ():
                face = faces_of(self._mesh, np.array([element]), f"S{on_face[2]}", keyword, line)
                if face.elements:
                    raise source.error(line, f"{kind} acts out of the mesh's plane")
                yield (element, kind), Pressure(label, face, size, direction)
        elif kind == "GRAV":
            yield (place, kind), BodyLoad(label, elements() if place else None, size * along(first))
        elif kind == "CENTRIF":
            axis = np.array([first, along(second)])
            yield (place, kind), BodyLoad.spinning(label, elements(), size, axis)
        elif kind in ("BX", "BY", "BZ"):
            uniform = size * np.eye(3)["XYZ".index(kind[1])]
            yield (place, kind), BodyLoad(label, elements(), uniform, per_mass=False)
        else:
            raise source.error(
                line, f"{keyword.written} of type {kind[:20]} cannot be honoured; {_HONOURED} are"
            )

    def _step(self, name: str, state: _InForce) -> Step:
        spread = (state.entries.get(keyword, {}).values() for keyword in ("DLOAD", "DSLOAD"))
        loads: list[Load] = [load for own in spread for entries in own for _, load in entries]
        return Step(
            name, self._at_points(state, "BOUNDARY"), [*self._at_points(state, "CLOAD"), *loads]
        )

    def _at_points(self, state: _InForce, name: str) -> list[AtPoints]:
        grouped: dict[tuple[str, bool], list[tuple[int, np.ndarray, float]]] = {}
        entries: Any = state.entries.get(name, {})
        for (point, freedom), own in entries.items():
            turning = freedom > 2 or point in self._nodes.turns
            row = self._nodes.turns.get(point, point), self._nodes.direction(point, freedom % 3)
            for label, value in own:
                grouped.setdefault((label, turning), []).append((*row, value))
        found = []
        for (label, turning), rows in grouped.items():
            points, directions, values = map(np.array, zip(*rows, strict=True))
            found.append(AtPoints(label, points, directions, values, turning))
        return found
