"""The Gaussian step over any storage, and the linear algebra that several engines share."""
