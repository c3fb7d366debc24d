"""From a phase to the solid that is made: its size, its numbers, its mesh and its files."""
