"""The polynomial modes of the broken stress and strain, from the paper's appendix."""

from typing import NamedTuple

from ..materials import VOIGT


class Mode(NamedTuple):
    component: int  # in Voigt's order
    axes: tuple[int, ...]  # the parent coordinates whose product is its polynomial


def stress_modes(dimension: int, simplex: bool) -> list[Mode]:
    """5 in 2D and 18 in 3D: a component varies only along the axes that it does not name."""
    constant = [Mode(component, ()) for component in range(len(VOIGT[dimension]))]
    varying = []
    for component, pair in enumerate(VOIGT[dimension]):
        others = tuple(axis for axis in range(dimension) if axis not in pair)
        varying += [Mode(component, (axis,)) for axis in others]
        varying += [Mode(component, others)] if len(others) == 2 else []
    return constant if simplex else constant + varying


def strain_modes(dimension: int, simplex: bool) -> list[Mode]:
    """7 and 21: those of the stress, then each normal strain along its own axis."""
    enhanced = [] if simplex else [Mode(axis, (axis,)) for axis in range(dimension)]
    return stress_modes(dimension, simplex) + enhanced
