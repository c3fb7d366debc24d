"""PETSc solvers under named presets, which the user's own options override."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from petsctools import inserted_options

from ..errors import SolverError, TopoptError
from ..parallel import total
from .arrays import as_vec, diagonal_of, multiply
from .options import Options, SolverOptions, UserOptions, cause

EXACT = 1e-8  # a reduction of the residual that leaves no trace in the results
_ROUND_OFF = 1e-13
_MOST_REFINEMENTS = 10

_MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
# That norm estimates the error's energy, whatever the units.
_CG = {"ksp_type": "cg", "ksp_norm_type": "natural"}
_MULTIGRID_CG = _CG | {
    "ksp_max_it": 1000,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
    # Row sums bound the spectrum by 1, which saves estimating it for each new matrix.
    "mg_levels_pc_jacobi_type": "rowl1",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.1,1.0",
}
# Where a node is held aslant, its diagonal is stiff in the directions that are free too.
SMOOTHER_BY_NODES: dict[str, Any] = {
    "mg_levels_pc_type": "pbjacobi",
    "mg_levels_pc_jacobi_type": None,
    "mg_levels_ksp_chebyshev_eigenvalues": None,
    "mg_levels_ksp_chebyshev_esteig": "0,0.1,0,1.15",
    "mg_levels_esteig_ksp_type": "cg",
    "pc_gamg_use_sa_esteig": False,
}
PRESETS: dict[str, Options] = {
    "elasticity direct": _MUMPS,
    "elasticity direct, one rank": _MUMPS | {"pc_factor_mat_solver_type": "cholmod"},
    "elasticity iterative": _MULTIGRID_CG
    | {"pc_type": "gamg", "pc_gamg_coarse_eq_limit": 1000, "mg_coarse_sub_pc_type": "cholesky"},
    "elasticity iterative, box": _MULTIGRID_CG
    | {
        "pc_type": "mg",
        "pc_mg_galerkin": "both",
        "mg_coarse_pc_type": "cholesky",
        "mg_coarse_pc_factor_mat_solver_type": "mumps",
    },
    "elasticity matrix-free": _CG,
    "sand direct": _MUMPS | {"mat_mumps_icntl_14": 100},
    "sand iterative": {"ksp_type": "fgmres", "ksp_gmres_restart": 100, "ksp_max_it": 200},
    "phase": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 5000},
    "tao": {
        "tao_type": "bqnls",
        "tao_max_it": 8,
        "tao_max_funcs": 20,
        "tao_gatol": 0,
        "tao_grtol": 0,
    },
}


def require_real_doubles() -> None:
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        kind = "complex numbers" if scalar.kind == "c" else "single or another precision"
        raise TopoptError(
            f"this PETSc is built for {kind} ({scalar.name}), and firedrake-topopt needs real "
            "numbers in double precision; use Firedrake's default build"
        )


class LinearSolver:
    """A KSP that takes and gives arrays, and never returns a failed solve."""

    def __init__(
        self,
        prefix: str,
        preset: Options,
        given: UserOptions,
        matrix: PETSc.Mat,
        configure: Callable[[PETSc.KSP], None] = lambda _: None,
    ) -> None:
        """`configure` does what options cannot, before they are applied."""
        self.name, self._matrix, self._configure = prefix, matrix, configure
        self.options = SolverOptions(prefix, preset, given)
        self.iterations = 0  # of the last solve
        self._renew()

    def _renew(self) -> None:
        self.ksp = PETSc.KSP().create(self._matrix.comm)
        self.ksp.setOperators(self._matrix)
        self._right = as_vec(np.zeros(self._matrix.getLocalSize()[0]), self._matrix.comm)
        self._solution = self._right.duplicate()
        self.ksp.setOptionsPrefix(self.options.prefix)  # a multigrid's levels take it when made
        self._configure(self.ksp)
        self.options.apply(self.ksp)

    @contextmanager
    def _setting_up(self) -> Iterator[None]:
        """On one rank, PETSc's default Galerkin product takes 2.5 times as long as this one."""
        quicker = {"via": "rap"} if self._matrix.comm.size == 1 else {}
        with (
            self.options.inserted(),
            inserted_options(parameters=quicker, options_prefix="matptap_"),
        ):
            yield

    def update_preconditioner(self) -> None:
        """Build it from the matrix as it is now, for `precondition` to use until the next call."""
        self.ksp.pc.setReusePreconditioner(False)
        with self._setting_up():
            self.ksp.setUp()
            self.ksp.pc.setUp()
        self.ksp.pc.setReusePreconditioner(True)

    def precondition(self, right: np.ndarray) -> np.ndarray:
        self._right.array[:] = right
        self.ksp.pc.apply(self._right, self._solution)
        return self._solution.array.copy()

    def solve(
        self,
        right: np.ndarray,
        reduction: float,
        floor: float = 0.0,
        load: np.ndarray | None = None,
    ) -> np.ndarray:
        """Iterate until the residual has shrunk by `reduction`, or is below `floor`.

        `right` may be what an earlier solution leaves of a `load`.
        """
        own, natural = self.options.own, self.options.parameters.get("ksp_norm_type") == "natural"
        self.ksp.setTolerances(
            rtol=None if "ksp_rtol" in own else reduction,
            atol=None if "ksp_atol" in own else max(floor * natural, 1e-300),
        )
        self.ksp.pc.setReusePreconditioner(False)
        self.iterations = 0
        solution = self._iterate(right)
        if own and reduction <= EXACT:
            solution = self._refined(solution, right, right if load is None else load)
        return solution

    def _iterate(self, right: np.ndarray) -> np.ndarray:
        self._right.array[:] = right.ravel()
        self._solution.zeroEntries()
        try:
            with self._setting_up():
                self.ksp.solve(self._right, self._solution)
        except PETSc.Error as error:
            self._renew()  # PETSc leaves it half-way and locked, and a shorter step will need it
            raise self._failure(cause(error)) from None
        finally:
            self.iterations += self.ksp.getIterationNumber()
        code = self.ksp.getConvergedReason()
        if code < 0 or not np.isfinite(self._solution.norm()):
            reasons = vars(PETSc.KSP.ConvergedReason)
            raise self._failure(
                next(n for n, v in reasons.items() if v == code) if code < 0 else "NaN"
            )
        return self._solution.array.reshape(right.shape).copy()

    def _refined(self, solution: np.ndarray, right: np.ndarray, load: np.ndarray) -> np.ndarray:
        """Options can make PETSc call anything converged, so the true residual decides."""
        matrix = self._matrix

        def norm(values: np.ndarray) -> float:
            return total(matrix.comm.tompi4py(), np.vdot(values, values)) ** 0.5

        size, diagonal = norm(load), diagonal_of(matrix)
        for passes_left in range(_MOST_REFINEMENTS, -1, -1):
            residual = right - multiply(matrix, solution).reshape(right.shape)
            left = norm(residual)
            if left <= EXACT * size + _ROUND_OFF * norm(diagonal * solution.ravel()) < np.inf:
                return solution
            if not passes_left or not np.isfinite(left):
                break
            # At the size of the load, or an absolute tolerance would end it at once.
            solution = solution + left / size * self._iterate(size / left * residual)
        raise self._failure(f"it leaves a residual of {left / size:.2g} times the load")

    def _failure(self, reason: str) -> SolverError:
        blame = " under solver.petsc_options" * bool(self.options.own)
        return SolverError(f"the {self.name} solver failed{blame}: {reason}")
