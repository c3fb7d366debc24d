"""From the pencil's eigenvalues to what an engineer reads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .solver import Pairs

REPORTED = 6
_FAR_BEYOND = 100  # times a limit on the buckling factor


class Modes(NamedTuple):
    """Natural frequencies, or the buckling factors of one load case; the lowest first."""

    values: np.ndarray
    shapes: np.ndarray  # indexed [mode, node, direction]
    ceiling: float = np.inf  # above which none is sought
    correction: float = 0.0  # the share of the lowest one's energy that an estimate took off

    @property
    def lowest(self) -> float:
        return float(self.values.min(initial=self.ceiling))

    def up_to(self, value: float) -> "Modes":
        kept = self.values <= value
        return self._replace(values=self.values[kept], shapes=self.shapes[kept])


def listed(modes: Mapping[int | None, Modes]) -> dict[str, list[float]]:
    """As results have them, from those of vibration under None and of each load case's buckling."""
    found = {"frequencies": modes[None].values.tolist()} if None in modes else {}
    if factors := [each.values for case, each in modes.items() if case is not None]:
        found["buckling_factors"] = np.sort(np.concatenate(factors))[:REPORTED].tolist()
    return found


class Reading(NamedTuple):
    """A frequency or a factor is `unit` × μ^`power`. A μ below `floor` does not count."""

    unit: float
    power: float
    floor: float = 0.0

    def of(self, values: np.ndarray | float) -> np.ndarray:
        return self.unit * np.power(values, self.power)

    def modes(self, pairs: Pairs) -> Modes:
        values = pairs.values[pairs.values > self.floor][:REPORTED]
        ceiling = float(self.of(self.floor)) if self.floor else np.inf
        return Modes(self.of(values), pairs.vectors[: len(values)], ceiling)


FREQUENCIES = Reading(unit=1 / (2 * np.pi), power=-0.5)


def buckling_factors(strain: float, limit: float | None) -> Reading:
    """Up to the factor at which a case's typical `strain` reaches 1, or well beyond a limit.

    Under pure tension there is no end to the search otherwise.
    """
    return Reading(unit=1.0, power=-1.0, floor=min(strain, 1 / (_FAR_BEYOND * (limit or 1e-300))))
