"""The paper's element on a grid: its residual, its products and its stress, without a matrix."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..compiled import Library
from ..elements.condensation import Residual
from ..materials import VOIGT, Law
from .block import Grid
from .law import PrintedLaw

HEADERS = ("grids/lanes.h", "grids/strain.h")


def slopes(spacing: np.ndarray) -> np.ndarray:
    """What takes a coefficient of `to_monomials` to a derivative along each axis, as three."""
    return np.pad(2 / spacing / 2 ** len(spacing), (0, 3 - len(spacing)))


class Samples(NamedTuple):
    """Indexed [Gauss point, cell], and 0 where there is no cell."""

    von_mises_squared: np.ndarray
    work: np.ndarray  # stress : strain


class GridElement:
    """Takes and gives a row for each owned node. Supports play no part in it."""

    def __init__(self, grid: Grid, elasticity: np.ndarray) -> None:
        self.grid, self.unit = grid, float(abs(elasticity).max())
        self.elasticity, self.points = elasticity / self.unit, 2**grid.dimension
        weight = self.unit * grid.cell_volume / self.points
        self._element = np.concatenate([slopes(grid.spacing), [weight], self.elasticity.ravel()])
        self._kernels = self._library(0)
        self._phase_kernels = phase_kernels(grid)
        self.law, self._slope = grid.zeros(self.points), grid.zeros(self.points)
        self._u, self._force = grid.zeros(grid.dimension), grid.zeros(grid.dimension)
        self._printed: dict[tuple[Law, tuple[int, ...]], PrintedLaw] = {}
        self._bend: np.ndarray | None = None

    def _library(self, which: int) -> Library:
        grid = self.grid
        return Library(grid.comm, *HEADERS, "grids/element.c", DIM=grid.dimension, KERNELS=which)

    def phase_at_points(self) -> np.ndarray:
        points = self.grid.zeros(self.points)
        self._phase_kernels.to_points(self.grid.layout, self._phase, points)
        return points

    def set_phase(self, phi: np.ndarray, law: Law) -> None:
        self._phase, self._of_phase, self._bend = self.grid.consistent(phi), law, None
        self._evaluate((0, 1), self.law, self._slope)

    def _evaluate(self, orders: tuple[int, ...], *outputs: np.ndarray) -> None:
        if (key := (self._of_phase, orders)) not in self._printed:
            self._printed[key] = PrintedLaw(*key)
        grid = self.grid
        self._printed[key].evaluate(grid.comm, grid.present, self.phase_at_points(), *outputs)
        for output in outputs if grid.weight_stride else ():
            output *= grid.weights

    def _displace(self, u: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments with which every kernel starts."""
        self.grid.consistent(u, self._u)
        self._force.fill(0)
        return self.grid.layout, self._element, self.law

    def product(self, u: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        """K u."""
        self._kernels.product(*self._displace(u), self._u, self._force)
        return self.grid.rows(self.grid.sum_up(self._force), into)

    def _derivatives(self, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Lagrangian's, from those of the stored energy that a kernel has just added up."""
        grid = self.grid
        by_phase, by_u = (grid.rows(grid.sum_up(part), factor=-1) for part in (rate, self._force))
        return by_phase, by_u

    def residual(self, u: np.ndarray) -> Residual:
        grid, rate = self.grid, self.grid.zeros()
        self._kernels.residual(*self._displace(u), self._slope, self._u, self._force, rate)
        by_phase, by_u = self._derivatives(rate)
        return Residual(grid.comm.allreduce(float(np.vdot(by_u, u))) / 2, by_phase, by_u)

    def _second_derivative(self) -> np.ndarray:
        if self._bend is None:
            self._bend = self.grid.zeros(self.points)
            self._evaluate((2,), self._bend)
        return self._bend

    @cached_property
    def _tangent_kernels(self) -> Library:
        return self._library(1)

    def linearised(
        self, u: np.ndarray, phase_change: np.ndarray, change: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change in the residual's derivatives, by the phase and by the displacement."""
        grid, rate = self.grid, self.grid.zeros()
        direction = grid.consistent(phase_change), grid.consistent(change)
        laws = self._slope, self._second_derivative()
        self._tangent_kernels.linearised(
            *self._displace(u), *laws, self._u, *direction, self._force, rate
        )
        return self._derivatives(rate)

    def phase_diagonal(self, u: np.ndarray) -> np.ndarray:
        """About that of the second derivative by the phase: a share of its law's row sums."""
        grid, rate = self.grid, self.grid.zeros()
        bend = self._second_derivative()
        self._kernels.residual(*self._displace(u), bend, self._u, self._force, rate)
        return grid.rows(grid.sum_up(rate), factor=-((2 / 3) ** grid.dimension))

    def _sample(self, u: np.ndarray, normal: float, sums: np.ndarray | None) -> Samples:
        samples = Samples(self.grid.zeros(self.points), self.grid.zeros(self.points))
        weights = self.grid.weights, self.grid.weight_stride
        self._kernels.sample(*self._displace(u), *weights, self._u, normal, *samples, sums)
        samples.von_mises_squared[:] *= self.unit**2
        samples.work[:] *= self.unit
        return samples

    def samples(self, u: np.ndarray, normal: float) -> Samples:
        """In 2D, the stress normal to the plane is `normal` times the sum of the other two."""
        return self._sample(u, normal, None)

    def integrals(self, u: np.ndarray, normal: float) -> list[np.ndarray]:
        """Of stress and strain in Voigt's order and of von Mises stress, by each shape function."""
        grid, count = self.grid, len(VOIGT[self.grid.dimension])
        sums = grid.zeros(2 * count + 1)
        self._sample(u, normal, sums)
        parts = np.split(grid.sum_up(sums), [count, 2 * count])
        weight = grid.cell_volume / self.points
        units = zip(parts, (self.unit, 1, self.unit), strict=True)
        return [grid.rows(part, factor=weight * unit) for part, unit in units]


def phase_kernels(grid: Grid) -> Library:
    return Library(grid.comm, HEADERS[0], "grids/phase.c", DIM=grid.dimension)
