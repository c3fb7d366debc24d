"""The modes after a step of the design, from those before it: a block Davidson iteration.

It takes a rough solve or two for each mode. SLEPc's LOBPCG would do the same, but it breaks down
on slender symmetric bodies, and stops by a Euclidean norm, which says little beside a void.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from ..errors import SolverError
from .solver import Pairs, Pencil

Tolerance = Callable[[np.ndarray], np.ndarray]  # from the eigenvalues, for each one's residual
_REDUCTIONS = (0.3, 0.7)  # in the solves: for most, and for a mode that is only watched
_WATCHED = 0.13  # such a mode's residual may be above this share of its eigenvalue
_MOST_ITERATIONS = 300
_DEPENDENT = 1e-10


def followed_pairs(pencil: Pencil, start: np.ndarray, tolerance: Tolerance) -> Pairs:
    """As many as there are vectors to start from. Residuals count in the norm of K⁻¹."""
    count, shape = len(start), start.shape[1:]
    basis, new = _Basis(pencil, count), start.reshape(count, -1)
    passed = np.zeros(count)  # the Euclidean length of a residual that was small enough
    is_last = False
    for _ in range(_MOST_ITERATIONS):
        basis.extend(new)
        values, (vectors, stiff, other) = basis.best()
        residuals = other - values[:, None] * stiff
        lengths = np.sqrt(basis.row_products(residuals, residuals))
        active = np.flatnonzero(lengths > 2 * passed[: len(values)])
        if is_last or not len(active):
            return Pairs(values, vectors.reshape(len(values), *shape))
        allowed = tolerance(values)[active]
        reductions = np.take(_REDUCTIONS, allowed > _WATCHED * abs(values[active]))
        forces = residuals[active].reshape(-1, *shape)
        new = np.array([x.ravel() for x in map(pencil.solve, forces, reductions)])
        is_small = abs(basis.row_products(new, residuals[active])) <= allowed**2
        passed[active], is_last = is_small * lengths[active], bool(is_small.all())
    raise SolverError("the eigenvalues did not converge")


class _Basis:
    """Flat vectors that are orthonormal under K, with their products by K and by B."""

    def __init__(self, pencil: Pencil, count: int) -> None:
        """For so many eigenvalues."""
        self._pencil, self._count = pencil, count
        self._room, self._size = np.empty((3, 4 * count, pencil.free.size)), 0

    @property
    def _rows(self) -> np.ndarray:
        return self._room[:, : self._size]

    def row_products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._pencil.comm.allreduce(np.einsum("ki,ki->k", first, second))

    def _gram(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._pencil.comm.allreduce(first @ second.T)

    def extend(self, new: np.ndarray) -> None:
        pencil, (vectors, stiff, _) = self._pencil, self._rows
        for _ in range(2):
            new = new - self._gram(new, stiff) @ vectors
        shaped = new.reshape(len(new), *pencil.free.shape)
        products = [
            np.array([f(x).ravel() for x in shaped]) for f in (pencil.stiffness, pencil.other)
        ]
        gram = self._gram(new, products[0])
        scales = np.diag(gram).clip(1e-300) ** -0.5
        sizes, mixtures = np.linalg.eigh(scales[:, None] * gram * scales)
        mixtures = (scales[:, None] * mixtures / abs(sizes).clip(1e-300) ** 0.5).T[
            sizes > _DEPENDENT
        ]
        first, self._size = self._size, self._size + len(mixtures)
        for rows, added in zip(self._rows, (new, *products), strict=True):
            np.matmul(mixtures, added, out=rows[first:])

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """Rayleigh and Ritz's values, and their rows. A large basis shrinks to its better part."""
        (vectors, stiff, other), count = self._rows, self._count
        values, mixtures = eigh(self._gram(vectors, other), self._gram(vectors, stiff))
        values, mixtures = values[::-1], mixtures.T[::-1].copy()
        if len(values) <= 3 * count:
            return values[:count], mixtures[:count] @ self._rows
        self._room[:, : 2 * count], self._size = mixtures[: 2 * count] @ self._rows, 2 * count
        return values[:count], self._rows[:, :count]
