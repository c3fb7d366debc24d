"""Many runs of one problem, compared."""

from .definition import Study
from .runner import front, run_study

__all__ = ["Study", "front", "run_study"]
