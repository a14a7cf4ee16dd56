"""Checks and coding of what the caller passes. Every engine starts from `problem.prepare`."""
