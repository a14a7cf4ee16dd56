"""Expectation propagation for the scale prior."""
