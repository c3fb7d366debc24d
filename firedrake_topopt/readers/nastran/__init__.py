"""Bulk data decks of Nastran and OptiStruct."""

from .model import read
from .tokens import source_of

__all__ = ["read", "source_of"]
