"""The element with a law that is constant over the cell, as the multigrid has it."""

import numpy as np

from ..materials import VOIGT
from .block import corner_bits
from .element import slopes


class MeanElement:
    """Of unit law, for one size of cell."""

    def __init__(self, elasticity: np.ndarray, spacing: np.ndarray) -> None:
        dimension, slope = len(spacing), slopes(spacing)
        bits, pairs = corner_bits(dimension), VOIGT[dimension]
        # Each monomial's values at the corners: the rows of `to_monomials`.
        monomials = np.where(bits[:, None], 2 * bits[None] - 1, 1).prod(axis=2)
        materials = np.zeros((len(bits), len(pairs), len(pairs)))
        self.matrix = np.zeros((bits.size, bits.size))  # indexed by corner, then by direction
        for m, axes in enumerate(bits):
            material = elasticity
            if axes.sum() == 1:  # the normal strain along that axis is the enhanced mode
                column = elasticity[axes.argmax()]
                material = elasticity - np.outer(column, column) / column[axes.argmax()]
            materials[m] = material * spacing.prod() / 3 ** axes.sum()
            strain = np.zeros((len(pairs), len(bits), dimension))
            for r, (a, b) in enumerate(pairs):
                if not axes[[a, b]].any():
                    strain[r, :, a] = monomials[m | 1 << b] * slope[b]
                    strain[r, :, b] = monomials[m | 1 << a] * slope[a]
            rows = strain.reshape(len(pairs), -1)
            self.matrix += rows.T @ materials[m] @ rows
        self.constants = np.concatenate([slope, materials.ravel()])  # the struct of multigrid.c

        self.diagonal = self.matrix.diagonal().reshape(bits.shape).mean(axis=0)
        roots = np.tile(self.diagonal, len(bits)) ** -0.5
        # No assembly of such cells exceeds one cell's largest eigenvalue over the diagonal.
        self.largest_eigenvalue = np.linalg.eigvalsh(self.matrix * np.outer(roots, roots))[-1]
