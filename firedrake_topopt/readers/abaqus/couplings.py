"""Reference nodes and what they act on; and the axes of each node."""

import numpy as np

from ..frames import Frame, axes_at, triad
from ..record import MeshFile, Set, joined
from ..statics import Coupling
from .sets import Scope
from .tokens import Keyword, squeezed

COUPLINGS = ("COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING", "RIGIDBODY")


def nodes_named(scope: Scope, entry: str, keyword: Keyword, line: int) -> np.ndarray:
    """A set's, or the one of that number. Unlike in a set, it must exist."""
    warnings = len(keyword.source.warnings)
    nodes = joined(scope.gather("NSET", [(entry, line)], keyword).nodes)
    if len(keyword.source.warnings) > warnings or not entry.strip():
        raise keyword.source.error(line, f"node {entry.strip()[:40]!r} is not defined")
    return np.unique(nodes) if len(nodes) > 1 else nodes


class Nodes:
    """What the model's keywords say of single nodes."""

    def __init__(self, scopes: list[Scope], mesh: MeshFile) -> None:
        self._mesh = mesh
        self.couplings: list[Coupling] = []
        self.turns: dict[int, int] = {}  # CalculiX's ROT NODE, and the reference that it turns
        self._axes: dict[int, np.ndarray] = {}
        for scope in scopes:
            for keyword, following in zip(
                scope.keywords, [*scope.keywords[1:], None], strict=False
            ):
                if keyword.name == "TRANSFORM":
                    self._transform(scope, keyword)
                elif keyword.name in COUPLINGS:
                    self.couplings.append(self._coupling(scope, keyword, following))

    def direction(self, point: int, axis: int) -> np.ndarray:
        return self._axes.get(point, _GLOBAL)[axis]

    def _transform(self, scope: Scope, keyword: Keyword) -> None:
        points = nodes_named(scope, keyword.require("NSET"), keyword, keyword.line)
        kind = squeezed(keyword.get("TYPE") or "R")
        a, b = np.resize([*(keyword.reals() or [[]])[0], *[0.0] * 6], (2, 3))
        try:
            if kind not in ("R", "C"):
                raise ValueError("its TYPE is neither R nor C")
            across = np.eye(3)[abs(b - a).argmin()]
            frame = (
                Frame(0 * a, triad(a, b))
                if kind == "R"
                else Frame(a, triad(b - a, across)[[1, 2, 0]])
            )
        except ValueError as cause:
            raise keyword.error(f"*TRANSFORM has no axes: {cause}") from None
        axes = axes_at(kind, frame, self._mesh.points[points])
        self._axes |= dict(zip(points.tolist(), axes, strict=True))

    def _one(self, scope: Scope, keyword: Keyword, entry: str) -> int:
        if len(nodes := nodes_named(scope, entry, keyword, keyword.line)) != 1:
            raise keyword.error(f"{keyword.written} needs one reference node, not {len(nodes)}")
        return int(nodes[0])

    def _coupling(self, scope: Scope, keyword: Keyword, following: Keyword | None) -> Coupling:
        label, line = keyword.label, keyword.line
        if keyword.name == "DISTRIBUTINGCOUPLING":
            rows = [
                (nodes_named(scope, row[0], keyword, at), row[1:], at) for at, row in keyword.rows()
            ]
            weights = [np.full(len(n), keyword.source.real([*w, "1"][0], at)) for n, w, at in rows]
            to = Set(nodes=[nodes for nodes, _, _ in rows])
            return Coupling(
                label,
                self._of_element(scope, keyword),
                to,
                False,
                np.concatenate([[], *weights]),
                has_lever=False,
            )
        reference = self._one(scope, keyword, keyword.require("REFNODE"))
        if keyword.name == "RIGIDBODY":
            if turning := keyword.get("ROTNODE"):
                self.turns[self._one(scope, keyword, turning)] = reference
            to = Set()
            for parameter in ("NSET", "PINNSET", "TIENSET", "ELSET"):
                if name := keyword.get(parameter):
                    to.add(
                        scope.find(
                            parameter[-5:] if parameter == "ELSET" else "NSET", name, keyword, line
                        )
                    )
            return Coupling(label, reference, to, True)
        if keyword.name == "KINEMATICCOUPLING":
            _require_all_directions(keyword, 1)
            entries = [(row[0], at) for at, row in keyword.rows()]
            return Coupling(label, reference, scope.gather("NSET", entries, keyword), True)
        if following is None or following.name not in ("KINEMATIC", "DISTRIBUTING"):
            raise keyword.error("*COUPLING is followed by neither *KINEMATIC nor *DISTRIBUTING")
        _require_all_directions(following, 0, self._mesh.dimension)
        if keyword.get("ORIENTATION") or keyword.get("INFLUENCERADIUS"):
            raise keyword.error("*COUPLING with ORIENTATION or INFLUENCE RADIUS cannot be honoured")
        surface = scope.find("SURFACE", keyword.require("SURFACE"), keyword, line)
        return Coupling(label, reference, surface, following.name == "KINEMATIC")

    def _of_element(self, scope: Scope, coupling: Keyword) -> int:
        """The node of its DCOUP3D."""
        name = squeezed(coupling.require("ELSET"))
        for keyword in scope.keywords:
            if keyword.name == "ELEMENT" and squeezed(keyword.require("TYPE")).startswith("DCOUP"):
                listed = [
                    k
                    for k in scope.keywords
                    if k.name == "ELSET" and squeezed(k.require("ELSET")) == name
                ]
                numbers = {squeezed(entry) for k in listed for _, row in k.rows() for entry in row}
                for _, (number, *node) in keyword.rows():
                    if squeezed(keyword.get("ELSET") or "") == name or squeezed(number) in numbers:
                        return self._one(scope, keyword, "".join(node[:1]))
        raise coupling.error("*DISTRIBUTING COUPLING has no DCOUP element in its ELSET")


_GLOBAL = np.eye(3)


def _require_all_directions(keyword: Keyword, first_field: int, dimension: int = 3) -> None:
    coupled: set[int] = set()
    for line, row in keyword.rows():
        span = [keyword.source.whole(text, line) for text in row[first_field:]] or [1, 6]
        coupled |= set(range(span[0], min(span[-1], 6) + 1))
    if coupled and not coupled >= set(range(1, dimension + 1)):
        raise keyword.error(f"{keyword.written} in only some directions cannot be honoured")
