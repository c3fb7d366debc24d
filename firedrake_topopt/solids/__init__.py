"""Solids from CAD: their skin, their faces, and the cells that fill them."""
