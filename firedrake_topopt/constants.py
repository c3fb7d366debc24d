"""Firedrake's constants as numbers."""

from firedrake import Constant


def number(constant: Constant) -> float:
    """`float` goes through UFL's evaluation, which takes as long as a V-cycle on a small grid."""
    return constant.values().item()
