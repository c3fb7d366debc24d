"""An objective or a constraint that the user has written in UFL."""

from typing import Any

import ufl

from ..eigen.spectra import Spectra
from ..errors import ProblemError
from ..formulations import Fields, Term
from ..model import Model
from .response import Integral, Response


class Own(Integral):
    is_magnitude = False
    needs_modes = True

    def __init__(
        self, model: Model, spectra: Spectra, term: Term, replaced: Response | None = None
    ) -> None:
        super().__init__(model, spectra)
        self._term, self._replaced = term, replaced

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        form = self._term(fields)
        if not isinstance(form, ufl.Form) or form.arguments():
            raise ProblemError(
                "objective, constraints: each must return an integral, such as f.phase * f.dx"
            )
        return form

    def report(self, value: float) -> dict[str, Any]:
        return (self._replaced.report(value) if self._replaced else {}) | {"objective": value}
