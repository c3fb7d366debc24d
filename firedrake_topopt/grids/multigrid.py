"""A geometric V-cycle on a grid, with no matrix on any level but the last.

A coarse cell has the mean stiffness of those in it; where a count is odd, the last one reaches out
into nothing. Supports become springs as stiff as the nodes that they hold, so that a coarse grid
feels even one held node.
"""

from typing import Any

import numpy as np

from ..compiled import Library
from .block import Block, Grid
from .coarsest import CoarsestSolver, factoring_cost
from .element import HEADERS
from .mean_element import MeanElement
from .skew import Couplings, Sliding

_SWEEPS = 4
_LOWEST = 0.05  # of the largest eigenvalue: the smoother leaves what lies below to coarser grids
_CHEAP_FACTORING = 3e7  # operations


def coarsening(cells: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """2 or 1 for each axis. Long cells are left alone until the short ones have caught up."""
    spacing = np.where(cells > 1, spacing, np.inf)
    return np.where(spacing < 1.5 * spacing.min(), 2, 1)


def _chebyshev(sweeps: int) -> list[tuple[float, float]]:
    """Each sweep's factors on the last step and on the residual, for eigenvalues up to 1."""
    centre, radius = (1 + _LOWEST) / 2, (1 - _LOWEST) / 2
    factors, ratio = [(0.0, 1 / centre)], radius / centre
    for _ in range(sweeps - 1):
        ratio, last = 1 / (2 * centre / radius - ratio), ratio
        factors.append((ratio * last, 2 * ratio / radius))
    return factors


class _Level:
    """`mean`, `springs` and `right` are additive; `inverse` and `x` are consistent."""

    def __init__(self, block: Block, element: MeanElement, dtype: Any) -> None:
        self.block, self.element, self.constants = block, element, element.constants.astype(dtype)
        self.mean, self.has_springs = block.zeros(1, dtype), True
        self.sliding: Sliding | None = None
        self.couplings: Couplings | None = None
        self.inverse, self.springs, self.right, self.residual, self.step, self.x = (
            block.zeros(block.dimension, dtype) for _ in range(6)
        )

    def invert_diagonal(self) -> None:
        """Over the largest eigenvalue; 0 at nodes without a cell."""
        cells = self.block.around_nodes(self.mean) * self.element.diagonal[:, None].astype(
            self.x.dtype
        )
        diagonal = float(self.element.largest_eigenvalue) * cells + self.springs
        if self.couplings:
            self.couplings.add_row_sums(diagonal)
        self.block.sum_up(diagonal)
        self.inverse.fill(0)
        self.step.fill(0)  # a failed solve may have left NaN
        np.divide(1, diagonal, out=self.inverse, where=diagonal > 0)
        if self.sliding:
            self.sliding.even_out(self.inverse)


class _Transfer:
    def __init__(self, fine: Block) -> None:
        self.factor = factor = coarsening(fine.cells, fine.spacing)
        cells, high = -(-fine.cells // factor), -(-fine.high // factor)
        self.fine = fine
        self.coarse = Block(fine.comm, cells, fine.spacing * factor, fine.low // factor, high)
        parts = (fine.shape, 1), (self.coarse.shape, 1), (factor - 1, 0), (fine.low % factor, 0)
        padded = [[*[first] * (3 - fine.dimension), *values] for values, first in parts]
        self.layout = np.append(padded, [fine.stride, self.coarse.stride]).astype(np.int64)

    def average(self, fine: np.ndarray, into: np.ndarray) -> None:
        """Of values on the cells."""
        values = self.fine.on_cells(fine)[0]
        for axis in np.flatnonzero(self.factor == 2):
            before, after = self.fine.low[axis] % 2, self.fine.high[axis] % 2
            values = np.moveaxis(values, axis, 0)
            if before or after:
                values = np.pad(values, [(before, after), *[(0, 0)] * (values.ndim - 1)])
            values = np.moveaxis((values[::2] + values[1::2]) / 2, 0, axis)
        self.coarse.on_cells(into)[0] = values


class Multigrid:
    """Approximates K⁻¹. Lengths count in the finest cell's size, to suit single precision."""

    def __init__(
        self,
        grid: Grid,
        elasticity: np.ndarray,
        fixed: np.ndarray,
        springs: np.ndarray,
        dtype: Any,
        skew: np.ndarray | None = None,
    ) -> None:
        """`fixed`, `springs` and `skew` have a row for each owned node."""
        self.grid, dimension = grid, grid.dimension
        size, modulus = grid.cell_volume ** (1 / dimension), abs(elasticity).max()
        self._unit = modulus * size ** (dimension - 2)
        self._kernels = Library(
            grid.comm, *HEADERS, "grids/multigrid.c", dtype=dtype, DIM=dimension
        )
        affordable = max(_CHEAP_FACTORING, 100 * grid.cells.prod() / grid.comm.size)
        self._transfers = [_Transfer(grid)]
        while factoring_cost((last := self._transfers[-1].coarse).cells) > affordable:
            self._transfers.append(_Transfer(last))
        self._levels = [
            _Level(block, MeanElement(elasticity / modulus, block.spacing / size), dtype)
            for block in (grid, *(transfer.coarse for transfer in self._transfers))
        ]
        self._coarsest = CoarsestSolver(last, self._levels[-1].element)
        self._sweeps, finest = _chebyshev(_SWEEPS), self._levels[0]
        finest.has_springs = bool(springs.any())
        grid.additive(springs, finest.springs, 1 / self._unit)
        self._fixed = np.nonzero(grid.consistent(fixed))
        finest.sliding = None if skew is None else Sliding(grid, skew, fixed)

    def update(self, law: np.ndarray) -> None:
        """From the law at the Gauss points."""
        finest = self._levels[0]
        finest.mean[0] = law.mean(axis=0)
        holding = finest.springs.copy()
        cells, diagonal, coupling = (
            self.grid.around_nodes(finest.mean)[0],
            finest.element.diagonal,
            None,
        )
        holding[self._fixed] = cells[self._fixed[1]] * diagonal[self._fixed[0]]
        if finest.sliding:
            coupling = finest.sliding.as_springs(cells * diagonal.mean(), holding)
        for fine, coarse, transfer in zip(
            self._levels, self._levels[1:], self._transfers, strict=False
        ):
            fine.invert_diagonal()
            transfer.average(fine.mean, coarse.mean)
            coarse.springs.fill(0)
            self._kernels.restrict_to(transfer.layout, holding, holding, coarse.springs)
            holding = coarse.springs
            if coupling is not None:
                finer, coupling = coupling, 0 * holding
                self._kernels.restrict_to(transfer.layout, finer, finer, coupling)
                coarse.couplings = Couplings(coupling)
        finest.inverse[self._fixed] = 0
        self._coarsest.factorise(coarse.mean, coarse.springs, coupling)

    def apply(self, right: np.ndarray, size: float, into: np.ndarray) -> None:
        """`size` is about that of the right-hand side. The result is 0 where it is fixed."""
        finest = self._levels[0]
        self.grid.additive(right, finest.right, 1 / size)
        self._cycle(0)
        self.grid.rows(finest.x, into, size / self._unit)

    def _cycle(self, depth: int) -> None:
        level = self._levels[depth]
        if depth == len(self._transfers):
            self._coarsest.solve(level.right, level.x)
            return
        coarse, layout = self._levels[depth + 1], self._transfers[depth].layout
        level.x.fill(0)
        level.residual[:] = level.right
        for sweep in self._sweeps:
            self._relax(level, *sweep)
            self._subtract_product(level)
        if level.sliding:
            level.sliding.project(level.residual)
        coarse.right.fill(0)
        self._kernels.restrict_to(layout, level.residual, level.inverse, coarse.right)
        self._cycle(depth + 1)
        self._kernels.prolong(
            layout, coarse.x, level.inverse, level.springs, level.right, level.residual, level.x
        )
        if level.sliding:
            level.sliding.project(level.x)
            at = np.s_[:, level.sliding.nodes]
            level.residual[at] = level.right[at] - level.springs[at] * level.x[at]
        for sweep in self._sweeps:
            self._subtract_product(level)
            self._relax(level, *sweep)

    def _subtract_product(self, level: _Level) -> None:
        self._kernels.subtract_product(
            level.block.layout, level.constants, level.mean, level.x, level.residual
        )
        if level.couplings:
            level.couplings.subtract_product(level.x, level.residual)

    def _relax(self, level: _Level, keep: float, gain: float) -> None:
        level.block.sum_up(level.residual)
        if level.sliding:
            level.sliding.project(level.residual)
        springs = level.springs if level.has_springs else None
        arrays = level.inverse, springs, level.right, level.residual, level.step, level.x
        self._kernels.relax(level.x.size, keep, gain, *arrays)
