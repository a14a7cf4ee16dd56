"""Threads: the team that runs a kernel, and the limits on BLAS."""
