"""What `optimize` returns."""

from functools import cached_property
from typing import Any

from firedrake import Function

from .output.history import Row
from .output.quantities import Quantities


class Result:
    """Every key of summary.json is an attribute too: `converged`, `compliance`, `energy`, ...

    Attributes:
        summary: The contents of summary.json.
        history: The rows of history.csv.
    """

    def __init__(self, summary: dict[str, Any], history: list[Row], quantities: Quantities) -> None:
        self.summary, self.history, self._quantities = summary, history, quantities

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["summary"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __repr__(self) -> str:
        keys = ("converged", "compliance", "volume_fraction", "steps")
        return f"Result({', '.join(f'{key}={self.summary[key]}' for key in keys)})"

    @property
    def phase(self) -> Function:
        """The design: 1 is solid and 0 is void."""
        return self._quantities.state.phase

    @cached_property
    def fields(self) -> dict[str, Function]:
        """Phase, displacement, stress, strain and von_mises on the nodes. Ask on every rank."""
        return self._quantities.fields()

    @cached_property
    def broken_fields(self) -> dict[str, Function]:
        """Stress and strain as the element has them, named as in `fields`. Ask on every rank.

        They are 3 x 3 and discontinuous, with their values at the Gauss points of each cell.
        """
        return self._quantities.broken_fields()
