"""A form's first and second derivatives by its functions, each compiled when first asked for."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from firedrake import Cofunction, Function, derivative
from ufl import Form
from ufl.algorithms import expand_derivatives

from ..model import assembler


class Derivatives:
    """Of a form without arguments, at the present values of its functions."""

    def __init__(self, form: Form, moving: Sequence[Function]) -> None:
        """A direction has a part for each of the `moving` functions."""
        self._form, self._moving = form, moving
        self._assemblers: dict[tuple[Form, Function], Callable[[], Any] | None] = {}

    def first(self, by: Function) -> Cofunction:
        return self._derivative(self._form, by)

    def aim(self, direction: Sequence[Function | None]) -> None:
        load(self._direction, direction)

    def second(self, by: Function) -> Cofunction:
        """The change of `first` along the direction that was last aimed at."""
        return self._derivative(self._along, by)

    @cached_property
    def _direction(self) -> list[Function]:
        return [Function(function.function_space()) for function in self._moving]

    @cached_property
    def _along(self) -> Form:
        return along(self._form, self._moving, self._direction)

    def _derivative(self, form: Form, by: Function) -> Cofunction:
        if (form, by) not in self._assemblers:
            derived = expand_derivatives(derivative(form, by))
            self._assemblers[form, by] = None if derived.empty() else assembler(derived)
        if assemble := self._assemblers[form, by]:
            return assemble().copy(deepcopy=True)
        return Cofunction(by.function_space().dual())


def along(form: Form, functions: Sequence[Function], direction: Sequence[Function]) -> Form:
    """The directional derivative."""
    parts = zip(functions, direction, strict=True)
    return sum((derivative(form, function, part) for function, part in parts), Form([]))


def load(slots: Sequence[Function], values: Sequence[Function | None]) -> None:
    """None is zero. On a small mesh, `assign` would take longer than the solve."""
    for slot, value in zip(slots, values, strict=True):
        slot.dat.data_wo[:] = 0 if value is None else value.dat.data_ro
