"""The lowest modes of a changing design, each solve starting from the last."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from firedrake import Function

from ..linear.arrays import multiply
from ..linear.equilibrium import Equilibrium
from ..model import Model
from ..problem import Problem
from .following import followed_pairs
from .modes import REPORTED, Modes
from .operators import Inertia, Operator, Prestress
from .solver import Pairs, Pencil, largest_pairs

EXACT = 1e-6  # of a residual, relative to the largest eigenvalue
_ORDER = 16  # of the norm that stands in for the largest eigenvalue
_REFINED, _LOOSEST = 0.01, 0.1
_GUARDS = 2  # beyond those that are reported, so that the last of them is not passed over
_FOLLOWED = {"vibration": 4, "buckling": 6}


class Spectrum:
    """Of one pencil. Its norm is a symmetric function of the eigenvalues, and so stays smooth
    where they meet or cross.
    """

    accuracy = EXACT  # of the norm's modes

    def __init__(self, operator: Operator, equilibrium: Equilibrium, followed: int) -> None:
        self.operator, self._equilibrium, self._followed = operator, equilibrium, followed
        self._body, self._mechanics = equilibrium.body, equilibrium.mechanics
        self.pairs = Pairs(np.zeros(0), np.zeros((0, *self._body.free.shape)))
        self._solved_at: object = None
        self._is_restored = False

    def restore(self, pairs: Pairs) -> None:
        """Those of the next state that is asked for; solving again would change a run's course."""
        self.pairs, self._solved_at, self._is_restored = pairs, None, self.accuracy > EXACT

    def _pencil(self) -> Pencil:
        """At the present state."""
        body, equilibrium = self._body, self._equilibrium
        equilibrium.update()
        self.operator.update()
        self._reading, matrix = self.operator.reading(), equilibrium.stiffness.matrix
        return Pencil(
            body.comm,
            body.domain.numbers,
            body.free,
            lambda vector: multiply(matrix, vector).reshape(vector.shape),
            self.operator.product,
            equilibrium.respond,
        )

    def modes(self) -> Modes:
        """Of the present state, as they are reported."""
        pencil, self._solved_at = self._pencil(), None
        self.pairs = largest_pairs(pencil, REPORTED, self._reading.floor)
        return self._reading.modes(self.pairs)

    def refined(self) -> Modes:
        """The same from the followed ones. Beside a true void, SLEPc's exact solves crawl."""
        pencil, self._solved_at = self._pencil(), None

        def tolerance(values: np.ndarray) -> np.ndarray:
            shares = np.where(np.arange(len(values)) < REPORTED, _REFINED, _LOOSEST)
            return shares * values.clip(self._reading.floor)

        self.pairs = followed_pairs(pencil, self._start(pencil, REPORTED + _GUARDS), tolerance)
        return self._reading.modes(self.pairs)

    def _start(self, pencil: Pencil, count: int) -> np.ndarray:
        known = list(self.pairs.vectors[:count])
        return np.array([*known, *map(pencil.noise, range(len(known), count))])

    def followed(self) -> Modes:
        """Of the present state, as accurate as the norm needs."""
        state = self._mechanics.state
        moved = self.operator.case is not None and state.displacement_revision
        if self._solved_at != (now := (self._mechanics.revision, moved)):
            pencil = self._pencil()
            if not self._is_restored:
                start = self._start(pencil, self._followed)
                self.pairs = followed_pairs(pencil, start, self._tolerance)
            self._solved_at, self._is_restored = now, False
        return self._reading.modes(self.pairs)

    def _tolerance(self, values: np.ndarray) -> np.ndarray:
        """A mode far below the largest counts for little, until it might rise to it."""
        top = max(values.max(), self._reading.floor, self.operator.matters_from)
        loose = np.minimum(self.accuracy * (top / values.clip(top / 100)) ** _ORDER, _LOOSEST)
        return top * np.maximum(loose, self.accuracy)

    def _shares(self) -> tuple[float, np.ndarray]:
        """The norm, and its derivative by each eigenvalue."""
        self.followed()
        values = np.append(self.pairs.values.clip(0), self._reading.floor)
        norm = values.max() * np.linalg.norm(values / values.max(), _ORDER)
        return float(norm), (values[:-1] / norm) ** (_ORDER - 1)

    def smooth_lowest(self) -> float:
        """The frequency or the factor of the norm: a little below the lowest."""
        norm, _ = self._shares()
        return float(self._reading.of(norm))

    def gradients(self) -> list[np.ndarray]:
        """Of the logarithm of that, as the operator orders them."""
        (norm, shares), (values, vectors) = self._shares(), self.pairs
        counted = np.flatnonzero(shares > self.accuracy**2 / 10)
        gradients = self.operator.gradients(np.sqrt(shares[counted, None, None]) * vectors[counted])
        trial = Function(self._body.spaces.displacement)
        for mode in counted:
            trial.dat.data_wo[:] = vectors[mode]
            softening = 2 * self._mechanics.residual_at(trial).by_phase
            gradients[0] += shares[mode] * values[mode] * softening
        return [self._reading.power / norm * gradient for gradient in gradients]


class Spectra(dict[int | None, Spectrum]):
    """Those that a problem asks for: vibration under None, and buckling under each load case."""

    @classmethod
    def of(cls, problem: Problem, model: Model, equilibrium: Equilibrium) -> "Spectra":
        spectra, limit = cls(), problem.buckling_limit
        if problem.vibrates:
            spectra[None] = Spectrum(Inertia(model), equilibrium, _FOLLOWED["vibration"])
        if limit:
            for case in model.body.conditions.real_cases:
                prestress = Prestress(model, case, limit)
                spectra[case] = Spectrum(prestress, equilibrium, _FOLLOWED["buckling"])
        return spectra

    def modes(self) -> dict[int | None, Modes]:
        return {case: spectrum.modes() for case, spectrum in self.items()}

    def refined(self) -> dict[int | None, Modes]:
        return {case: spectrum.refined() for case, spectrum in self.items()}

    def followed(self) -> dict[int | None, Modes]:
        return {case: spectrum.followed() for case, spectrum in self.items()}

    @contextmanager
    def set_aside(self) -> Iterator[None]:
        """Around a look at another state, after which the present one comes back."""
        present = [(spectrum, spectrum.pairs) for spectrum in self.values()]
        yield
        for spectrum, pairs in present:
            spectrum.restore(pairs)

    def stored(self) -> tuple[list[list[float]], dict[str, np.ndarray]]:
        """For a checkpoint: the eigenvalues, and the vectors with a row for each node."""
        pairs = [spectrum.pairs for spectrum in self.values()]
        return [values.tolist() for values, _ in pairs], {
            f"eigenvectors_{index}": vectors.swapaxes(0, 1)
            for index, (_, vectors) in enumerate(pairs)
        }

    def restore(self, values: list[list[float]], arrays: dict[str, np.ndarray]) -> None:
        for index, spectrum in enumerate(self.values()):
            vectors = arrays[f"eigenvectors_{index}"].swapaxes(0, 1)
            spectrum.restore(Pairs(np.array(values[index]), vectors))
