"""Judging a fit on samples that it has not seen."""
