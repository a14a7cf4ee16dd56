"""The Gaussian step over any storage, and extrapolation."""
