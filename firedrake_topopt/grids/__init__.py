"""Grids of equal cells, on which the paper's element needs no matrix."""
