"""The one way to a strategy."""

from importlib import import_module

from ..preparation import Setup
from .strategy import Strategy

_STRATEGIES = {
    "accelerated": ("accelerated", "Accelerated"),
    "sand": ("sand", "Sand"),
    "staggered": ("nand", "Staggered"),
    "tao": ("tao", "Tao"),
}


def make_strategy(setup: Setup) -> Strategy:
    module, name = _STRATEGIES[setup.parameters["optimizer"] or setup.parameters["strategy"]]
    return getattr(import_module(f".{module}", __package__), name)(setup)
