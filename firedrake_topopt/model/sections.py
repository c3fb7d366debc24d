"""Materials that differ from cell to cell."""

import numpy as np
from firedrake import Function, FunctionSpace, MeshGeometry, TensorFunctionSpace

from ..materials import isotropic


class Sections:
    def __init__(self, mesh: MeshGeometry, materials: np.ndarray, plane: str | None) -> None:
        """`materials` has E, ν and ρ of each of this rank's cells."""
        kinds, labels = np.unique(materials[:, :2], axis=0, return_inverse=True)
        matrices = np.array([isotropic(modulus, ratio, plane) for modulus, ratio in kinds.tolist()])
        self.elasticity = Function(TensorFunctionSpace(mesh, "DG", 0, shape=matrices.shape[1:]))
        self.poisson_ratio, self.density = (Function(FunctionSpace(mesh, "DG", 0)) for _ in "νρ")
        fields = self.elasticity, self.poisson_ratio, self.density
        for field, values in zip(fields, (matrices[labels], *materials.T[1:]), strict=True):
            field.dat.data[field.cell_node_map().values[:, 0]] = values
