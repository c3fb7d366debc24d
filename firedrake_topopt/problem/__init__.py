"""What the user asks for. Nothing here imports Firedrake, so a typo is answered at once."""

from .definition import Problem

__all__ = ["Problem"]
