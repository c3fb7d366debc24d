"""Manufacturing rules: a module for each, with how it shapes a design and how a part is measured."""
