"""Linear solvers under named presets, and the elasticity solve that all strategies share."""
