"""PETSc solvers under named presets, which the user's own options override."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc
from petsctools import OptionsManager

from ..errors import ProblemError, SolverError
from .arrays import as_vec

Options = Mapping[str, Any]
PREFIXES = ("elasticity", "sand", "phase", "tao")

_MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
_MULTIGRID_CG = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",  # an estimate of the error's energy, whatever the units
    "ksp_max_it": 1000,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
    # Row sums bound the spectrum by 1, which saves estimating it for each new matrix.
    "mg_levels_pc_jacobi_type": "rowl1",
    "mg_levels_ksp_chebyshev_eigenvalues": "0.1,1.0",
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


def options_for(prefix: str, preset: Options, given: Options) -> OptionsManager:
    """A preset, overridden by those of the user's options that carry the prefix."""
    names = {key.lstrip("-"): value for key, value in given.items()}
    for name in names:
        if name.partition("_")[0] not in PREFIXES:
            raise ProblemError(
                f"solver.petsc_options.{name}: must start with one of {'_, '.join(PREFIXES)}_"
            )
    # TAO's own options already begin with its name.
    strip = "" if prefix == "tao" else f"{prefix}_"
    own = {k.removeprefix(strip): v for k, v in names.items() if k.startswith(f"{prefix}_")}
    return OptionsManager({**preset, **own}, None)


def apply_options(options: OptionsManager, solver: Any) -> None:
    try:
        options.set_from_options(solver)
    except PETSc.Error as error:
        cause = str(error).splitlines()[-1]
        raise ProblemError(f"solver.petsc_options: PETSc refuses them: {cause}") from None


class LinearSolver:
    """A KSP that takes and gives arrays, and never returns a failed solve."""

    def __init__(self, prefix: str, preset: Options, given: Options, matrix: PETSc.Mat) -> None:
        self.name = prefix
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        self.options = options_for(prefix, preset, given)
        self._right = as_vec(np.zeros(matrix.getLocalSize()[0]), matrix.comm)
        self._solution = self._right.duplicate()
        self._configured = False

    def set_up(self) -> None:
        if not self._configured:
            apply_options(self.options, self.ksp)
            self._configured = True

    def update_preconditioner(self) -> None:
        """Build it from the matrix as it is now, for `precondition` to use until the next call."""
        self.set_up()
        self.ksp.pc.setReusePreconditioner(False)
        with self.options.inserted_options():
            self.ksp.setUp()
            self.ksp.pc.setUp()
        self.ksp.pc.setReusePreconditioner(True)

    def precondition(self, right: np.ndarray) -> np.ndarray:
        self._right.array[:] = right
        self.ksp.pc.apply(self._right, self._solution)
        return self._solution.array.copy()

    def solve(self, right: np.ndarray, reduction: float, floor: float = 0.0) -> np.ndarray:
        """Iterate until the residual has shrunk by `reduction`, or is below `floor`."""
        self.set_up()
        if "ksp_rtol" not in self.options.parameters:
            self.ksp.setTolerances(rtol=reduction, atol=max(floor, 1e-300))
        self.ksp.pc.setReusePreconditioner(False)
        self._right.array[:] = right.ravel()
        try:
            with self.options.inserted_options():
                self.ksp.solve(self._right, self._solution)
        except PETSc.Error as error:
            cause = str(error).splitlines()[-1]
            raise SolverError(f"the {self.name} solver failed: {cause}") from None
        code = self.ksp.getConvergedReason()
        if code < 0 or not np.isfinite(self._solution.norm()):
            reasons = vars(PETSc.KSP.ConvergedReason)
            cause = next(n for n, value in reasons.items() if value == code) if code < 0 else "NaN"
            raise SolverError(f"the {self.name} solver failed: {cause}")
        return self._solution.array.reshape(right.shape).copy()
