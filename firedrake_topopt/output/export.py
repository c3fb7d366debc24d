"""This name now lives in `part.export`."""

from ..part.export import export

__all__ = ["export"]
