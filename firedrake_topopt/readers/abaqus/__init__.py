"""Input decks of Abaqus and CalculiX."""

from .model import read
from .tokens import source_of

__all__ = ["read", "source_of"]
