"""Expectation propagation's tilted moments and site updates."""
