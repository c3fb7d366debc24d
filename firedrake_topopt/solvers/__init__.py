"""One pseudo-time loop, one module per strategy, and the linear solvers under them."""
