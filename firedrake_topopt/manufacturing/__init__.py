"""Manufacturing rules: a module for each, which shapes a design and measures a part."""
