"""Expectation propagation for the horseshoe model: section 3 of docs/methods.md.

The method is `iteration` (the loop), `sweep` (the sites) and `hyperparameters`. `summary`,
`evidence`, `null` and `predictions` make a result of its fixed point. `update`, `extrapolation`,
`low_rank` and `working_set` only get there sooner, as `shortcuts` chooses and `tuning` sets them.
"""
