"""One pseudo-time loop, and one module per strategy."""
