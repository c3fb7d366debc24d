"""The perimeter and the volume cost on a grid."""

import numpy as np

from .block import Grid, corner_bits
from .element import phase_kernels, slopes


class GridPhase:
    def __init__(self, grid: Grid) -> None:
        self.grid, self._kernels = grid, phase_kernels(grid)
        bits, slope = corner_bits(grid.dimension), slopes(grid.spacing)[: grid.dimension]
        # ∫|∇φ|² over a cell is a sum of squares of the coefficients that `to_monomials` gives.
        self._gradient = grid.cell_volume * (bits @ slope**2) / 3.0 ** (bits.sum(axis=1) - 1)
        signs = (-1.0) ** (bits @ bits.T)
        self._cell_laplacian = signs @ self._gradient  # one row; all have the same entries

    def terms(
        self, phi: np.ndarray, gradient: float, well: float, square: float
    ) -> tuple[float, np.ndarray]:
        """∫ gradient/2 |∇φ|² + well (φ(φ − 1))² + square/2 φ², and its derivative."""
        grid, residual = self.grid, self.grid.zeros()
        weight = grid.cell_volume / 2**grid.dimension
        factors = gradient * self._gradient, weight * well, weight * square
        value = self._kernels.smooth_terms(
            grid.layout, grid.weights, grid.weight_stride, *factors, grid.consistent(phi), residual
        )
        return grid.comm.allreduce(value), grid.rows(grid.sum_up(residual))

    def laplacian_row_sums(self) -> np.ndarray:
        """Of the absolute values."""
        grid = self.grid
        return (
            grid.masses() * 2**grid.dimension / grid.cell_volume * abs(self._cell_laplacian).sum()
        )
