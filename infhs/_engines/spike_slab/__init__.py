"""Spike-and-slab regression on a ridge component: section 4 of docs/methods.md.

The model is in `prior`, `near_copies` and `posterior`. `sampler` and `candidates` draw from it, and
`sets` and `leave_one_out` read the draws.
"""
