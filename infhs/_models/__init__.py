"""Families, the priors' settings, and the interfaces that engines call."""
