"""These names now live in `mesh.grid`."""

from ..mesh.grid import as_grid, attach, filtered, probe, values_of

__all__ = ["as_grid", "attach", "filtered", "probe", "values_of"]
