"""Linear solvers under named presets, and the elasticity solve that all strategies share."""

import firedrake  # noqa: F401  (it warns if petsc4py has started PETSc before it)
