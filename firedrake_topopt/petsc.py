"""The few PETSc calls that petsc4py lacks, from the library that it is linked to."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

_LIBRARY = ctypes.CDLL(PETSc.__file__)


def call(name: str, *arguments: Any) -> None:
    """PETSc's objects go by handle, arrays by address, and whole numbers as PetscInt."""
    if code := getattr(_LIBRARY, name)(*map(_converted, arguments)):
        raise PETSc.Error(code)


def _converted(value: Any) -> Any:
    if isinstance(value, PETSc.Object):
        return ctypes.c_void_p(value.handle)
    if isinstance(value, np.ndarray):
        return ctypes.c_void_p(value.ctypes.data)
    return np.ctypeslib.as_ctypes_type(PETSc.IntType)(value) if isinstance(value, int) else value
