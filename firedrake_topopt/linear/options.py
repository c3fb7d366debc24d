"""The user's PETSc options: laid over a preset, and watched for those that PETSc never reads."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc
from petsctools import OptionsManager

from ..errors import ProblemError

Options = Mapping[str, Any]
PREFIXES = ("elasticity", "sand", "phase", "tao")
FACTORISATIONS = ("lu", "cholesky")
# These take the name of a file, so "false" would not turn them off.
_VIEWER = re.compile(r"monitor|view|converged_reason")


class UserOptions:
    def __init__(self, given: Options) -> None:
        self._given = {key.lstrip("-").lower(): value for key, value in given.items()}
        self.read: set[str] = set()
        for name, value in list(self._given.items()):
            if name.partition("_")[0] not in PREFIXES:
                raise ProblemError(
                    f"solver.petsc_options.{name}: must start with one of {'_, '.join(PREFIXES)}_"
                )
            if value is True:
                self._given[name] = None
            elif value is False and _VIEWER.search(name):
                del self._given[name]

    def own(self, prefix: str) -> dict[str, Any]:
        """Those for one solver, without the prefix; TAO's own names already begin with it."""
        strip = "" if prefix == "tao" else f"{prefix}_"
        chosen = {k: v for k, v in self._given.items() if k.startswith(f"{prefix}_")}
        return {name.removeprefix(strip): value for name, value in chosen.items()}

    @property
    def need_a_matrix(self) -> bool:
        """Whether they speak of a preconditioner, which a grid's own has no options for."""
        return any(re.match(r"(elasticity|sand)_(pc|mg|mat|sub)_", name) for name in self._given)

    def unread(self, comm: MPI.Comm, pending: str | None = None) -> list[str]:
        """A warning for each that no rank has read, but for those of a solver yet to run."""
        read = set().union(*comm.allgather(self.read))
        return [
            f"solver.petsc_options.{name} was never used: it is misspelt, or not for this solver."
            for name in self._given
            if name not in read and name.partition("_")[0] != pending
        ]


class SolverOptions:
    """One solver's preset under the user's options."""

    def __init__(self, prefix: str, preset: Options, given: UserOptions) -> None:
        self.own, self._prefix, self._given = given.own(prefix), prefix, given
        self.parameters = {**_compatible(preset, self.own), **self.own}
        self._manager = OptionsManager(self.parameters, None)
        self.prefix: str = self._manager.options_prefix

    @contextmanager
    def inserted(self) -> Iterator[None]:
        manager = self._manager
        with manager.inserted_options():
            try:
                yield
            finally:
                for name in self.own:
                    if manager.options_object.used(manager.options_prefix + name):
                        self._given.read |= {name, f"{self._prefix}_{name}"}

    def apply(self, solver: Any) -> None:
        try:
            with self.inserted():
                solver.setOptionsPrefix(self.prefix)
                solver.setFromOptions()
        except PETSc.Error as error:
            raise ProblemError(
                f"solver.petsc_options: PETSc refuses them: {cause(error)}"
            ) from None


def _compatible(preset: Options, own: Options) -> Options:
    """The preset without what suits only the method that the user has replaced."""
    kept = dict(preset)
    method = own.get("pc_type", preset.get("pc_type"))
    if preset.get("ksp_type") == "preonly" and method not in FACTORISATIONS:
        kept |= {"ksp_type": "gmres", "ksp_max_it": 1000}
    if own.get("ksp_type", "cg") != "cg":
        kept.pop("ksp_norm_type", None)
    return kept


def cause(error: PETSc.Error) -> str:
    return re.sub(r"^\[\d+\] ", "", str(error).splitlines()[-1])
