"""The lowest natural frequency, and the lowest buckling factor."""

from typing import Any

from .response import Asked, Limited, Response, Solution


class Spectral(Response):
    """A power of the smooth lowest value of a spectrum, which also gives the derivatives."""

    is_smooth = False
    power = 1.0

    def spectrum_for(self, case: int) -> int | None:
        """Its key in `Spectra`."""
        return None

    def peak(self, case: int) -> float:
        return self.spectra[self.spectrum_for(case)].followed().lowest


class Frequency(Spectral, Limited):
    sums_cases, is_kept_up, needs_stiffness = True, True, False

    @staticmethod
    def measured(asked: Asked, solution: Solution) -> float:
        return solution.modes[None].lowest


class Buckling(Spectral, Limited):
    needs_modes = is_kept_up = True

    def spectrum_for(self, case: int) -> int:
        return case

    @staticmethod
    def measured(asked: Asked, solution: Solution) -> float:
        (case,) = asked.weights
        return solution.modes[case].lowest


class Flexibility(Spectral):
    """As an objective: 1/f², which falls with stiffness as compliance does."""

    power = -2.0

    def report(self, value: float) -> dict[str, Any]:
        return {"frequency": self.peak(0)}
