"""A stiffness law from UFL to C, where a loop over all Gauss points takes vector instructions."""

from collections.abc import Sequence

import numpy as np
import ufl
from firedrake import Constant
from mpi4py import MPI
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.core.expr import Expr

from ..compiled import Library
from ..constants import number
from ..materials import Law

_FORMS = {
    classes.Sum: "{} + {}",
    classes.Product: "{} * {}",
    classes.Division: "{} / {}",
    classes.Power: "pow({}, {})",
    classes.Abs: "fabs({})",
    classes.Ln: "log({})",
    classes.Real: "{}",
    classes.Conj: "{}",
    classes.MinValue: "fmin({}, {})",
    classes.MaxValue: "fmax({}, {})",
    classes.Conditional: "{} ? {} : {}",
    classes.NotCondition: "!{}",
    classes.AndCondition: "{} && {}",
    classes.OrCondition: "{} || {}",
    classes.EQ: "{} == {}",
    classes.NE: "{} != {}",
    classes.LT: "{} < {}",
    classes.LE: "{} <= {}",
    classes.GT: "{} > {}",
    classes.GE: "{} >= {}",
} | {
    getattr(classes, name): name.lower() + "({})"
    for name in (
        "Sqrt",
        "Exp",
        "Sin",
        "Cos",
        "Tan",
        "Sinh",
        "Cosh",
        "Tanh",
        "Asin",
        "Acos",
        "Atan",
        "Erf",
    )
}
_KERNEL = """
void evaluate(long size, long points, const real *restrict constants, const real *restrict present,
              const real *restrict phase, {outputs})
{{
    {constants}
    for (long q = 0; q < points; q++)
        for (long i = 0; i < size; i++) {{
            /* Any law is finite at 1/2. */
            const real phi = present[i] * phase[q * size + i] + (1 - present[i]) / 2;
            {lines}
        }}
}}
"""


class Unprintable(Exception):
    """The law depends on more than the phase and constants."""


class PrintedLaw:
    """Some derivatives of a law, each in its own array."""

    def __init__(self, law: Law, orders: Sequence[int]) -> None:
        self._phase = ufl.variable(Constant(0.0))
        self._names: dict[Expr, str] = {self._phase: "phi"}
        self._constants: list[Constant] = []
        self._lines: list[str] = []
        derivatives = [ufl.as_ufl(law(self._phase))]
        for _ in range(max(orders)):
            derivatives.append(ufl.diff(derivatives[-1], self._phase))
        for order in orders:
            value = self._name(apply_derivatives(apply_algebra_lowering(derivatives[order])))
            self._lines.append(f"out{order}[q * size + i] = present[i] * {value};")
        self._code = _KERNEL.format(
            outputs=", ".join(f"real *restrict out{order}" for order in orders),
            constants=" ".join(
                f"const real c{k} = constants[{k}];" for k in range(len(self._constants))
            ),
            lines="\n            ".join(self._lines),
        )
        self._library: Library | None = None

    def _name(self, node: Expr) -> str:
        if node not in self._names:
            self._names[node] = self._defined(node)
        return self._names[node]

    def _defined(self, node: Expr) -> str:
        if node.ufl_shape or node.ufl_free_indices:
            raise Unprintable
        if isinstance(node, classes.RealValue | classes.Zero):
            return f"({float(node)!r})"
        if isinstance(node, Constant):
            self._constants.append(node)
            return f"c{len(self._constants) - 1}"
        if isinstance(node, classes.Variable):
            return self._name(node.ufl_operands[0])
        if type(node) not in _FORMS:
            raise Unprintable
        text = _FORMS[type(node)].format(*map(self._name, node.ufl_operands))
        kind = "long" if isinstance(node, classes.Condition) else "real"
        self._lines.append(f"const {kind} t{len(self._lines)} = {text};")
        return f"t{len(self._lines) - 1}"

    def evaluate(
        self, comm: MPI.Comm, present: np.ndarray, phase: np.ndarray, *outputs: np.ndarray
    ) -> None:
        """At a phase indexed [point, cell]; 0 where `present` is."""
        self._library = self._library or Library(comm, code=self._code)
        constants = np.array([number(constant) for constant in self._constants])
        self._library.evaluate(*phase.shape[::-1], constants, present, phase, *outputs)
