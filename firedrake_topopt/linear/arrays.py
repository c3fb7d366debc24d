"""PETSc's matrices and vectors, spoken to in arrays of this rank's rows."""

from typing import Any

import numpy as np
from petsc4py import PETSc


def as_vec(values: np.ndarray, comm: Any) -> PETSc.Vec:
    """A PETSc vector that holds a copy of this rank's values."""
    flat = np.array(values, dtype=float).ravel()
    return PETSc.Vec().createWithArray(flat, (flat.size, None), comm=comm)


def multiply(matrix: PETSc.Mat, values: np.ndarray) -> np.ndarray:
    operand, product = matrix.createVecs()
    operand.array[:] = values.ravel()
    matrix.mult(operand, product)
    result = product.array.copy()
    operand.destroy(), product.destroy()
    return result


def add_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    diagonal = as_vec(values, matrix.comm)
    matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    diagonal.destroy()


def add_blocks(matrix: PETSc.Mat, nodes: np.ndarray, blocks: np.ndarray) -> None:
    """On the diagonal, at some of this rank's nodes."""
    size = blocks.shape[1]
    rows = matrix.getOwnershipRange()[0] + size * nodes[:, None] + np.arange(size)
    rows = rows.astype(PETSc.IntType)
    if len(nodes):
        matrix.setValuesRCV(rows, rows, blocks.reshape(len(nodes), -1), PETSc.InsertMode.ADD_VALUES)
    matrix.assemble()


def scale(matrix: PETSc.Mat, rows: np.ndarray | None, columns: np.ndarray) -> None:
    factors = [None if side is None else as_vec(side, matrix.comm) for side in (rows, columns)]
    matrix.diagonalScale(*factors)
    for factor in filter(None, factors):
        factor.destroy()


def diagonal_of(matrix: PETSc.Mat) -> np.ndarray:
    diagonal = matrix.getDiagonal()
    values = diagonal.array.copy()
    diagonal.destroy()
    return values
