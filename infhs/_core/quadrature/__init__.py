"""Moments of the location prior's local scales."""
