"""Many runs of one problem, compared."""

from .definition import Study
from .pareto import front
from .runner import run_study

__all__ = ["Study", "front", "run_study"]
