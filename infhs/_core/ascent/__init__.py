"""The per-feature work of variational Bayes."""
