"""Vibration and buckling. Both are B x = μ K x with the stiffness K, for the largest μ."""

import firedrake  # noqa: F401  (it warns if petsc4py has started PETSc before it)
