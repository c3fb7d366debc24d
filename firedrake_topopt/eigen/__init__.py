"""Vibration and buckling. Both are B x = μ K x with the stiffness K, for the largest μ."""
