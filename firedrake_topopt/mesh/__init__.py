"""Meshes, and what a problem's tables mean on them. Only `distributed` needs Firedrake."""
