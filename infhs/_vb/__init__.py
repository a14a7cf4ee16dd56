"""The published variational Bayes."""
