"""One run of PETSc's TAO on the phase, within [0, 1] and a move limit."""

from typing import Protocol

import numpy as np
from petsc4py import PETSc
from petsctools import inserted_options

from ..errors import SolverError
from ..linear.arrays import as_vec
from ..linear.options import SolverOptions, UserOptions, cause
from ..linear.solver import PRESETS
from ..model import Body

# PETSc fuses sums over vectors that happen to lie side by side in memory. That changes the
# round-off from run to run, and quasi-Newton steps blow it up.
_REPEATABLE_SUMS = {"mdot_use_gemv": False, "maxpy_use_gemv": False}


class Merit(Protocol):
    body: Body
    energy_scale: float

    def merit(self, phi: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient."""

    def curvature(self, phi: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Its Hessian times a direction."""


class _Scaled:
    """The merit as TAO sees it: near 1, of a change whose Euclidean norm is the L² norm."""

    def __init__(self, merit: Merit, start: np.ndarray) -> None:
        self._merit, self._start = merit, start
        self.roots = np.sqrt(merit.body.masses / merit.body.volume)
        self.least, self.best = np.inf, (start, 0 * start)

    def evaluate(self, _: PETSc.TAO, point: PETSc.Vec, slope: PETSc.Vec) -> float:
        phi = self._start + point.array_r / self.roots
        value, gradient = self._merit.merit(phi)
        if value < self.least:
            self.least, self.best = value, (phi, gradient)
        slope.array[:] = gradient / self.roots / self._merit.energy_scale
        return value / self._merit.energy_scale

    def linearise(self, _: PETSc.TAO, point: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._phi = self._start + point.array_r / self.roots

    def mult(self, _: PETSc.Mat, direction: PETSc.Vec, product: PETSc.Vec) -> None:
        curvature = self._merit.curvature(self._phi, direction.array_r / self.roots)
        product.array[:] = curvature / self.roots / self._merit.energy_scale


def minimise(
    merit: Merit, start: np.ndarray, move_limit: float, given: UserOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The best design that TAO finds, and the gradient there."""
    body, scaled = merit.body, _Scaled(merit, start)
    reach = [
        ((start + side).clip(0, 1) - start) * body.movable * scaled.roots
        for side in (-move_limit, move_limit)
    ]
    with inserted_options(parameters=_REPEATABLE_SUMS, options_prefix="vec_"):
        point, slope, lower, upper = (as_vec(v, body.comm) for v in (0 * start, start, *reach))
        hessian = PETSc.Mat().createPython((point.sizes,) * 2, scaled, comm=point.comm)
        hessian.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        tao = PETSc.TAO().create(point.comm)
        options = SolverOptions("tao", PRESETS["tao"], given)
        try:
            tao.setSolution(point)
            tao.setVariableBounds(lower, upper)
            tao.setObjectiveGradient(scaled.evaluate, slope)
            options.apply(tao)
            if tao.getType() in ("bnls", "bntr", "bntl", "tron"):
                tao.setHessian(scaled.linearise, hessian)
            with options.inserted():
                tao.solve()
        except PETSc.Error as error:
            raise SolverError(f"TAO failed: {cause(error)}") from None
        finally:
            for item in (tao, hessian, point, slope, lower, upper):
                item.destroy()
    return scaled.best
