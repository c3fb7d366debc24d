"""Assembling one form many times."""

from collections.abc import Callable
from functools import partial
from typing import Any

import ufl
from firedrake.assemble import get_assembler


def assembler(form: ufl.Form, **options: Any) -> Callable[[], Any]:
    """Assembles again and again into one tensor, without analysing the form anew."""
    engine = get_assembler(form, **options)
    return partial(engine.assemble, tensor=engine.allocate() if form.arguments() else None)
