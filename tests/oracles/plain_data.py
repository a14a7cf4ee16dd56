"""Standardising, and coding the co-data: section 1 of the methods page, in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from scipy import stats

# The table of families: V, m_0, L, c_0 and omega_0.
FAMILIES = {
    "gaussian": SimpleNamespace(V=1e4, m0=5, L=1.0, c0=0.3, omega0=0.5),
    "probit": SimpleNamespace(V=25.0, m0=20, L=1.0, c0=0.2, omega0=0.5),
}


def standardise_columns(columns):
    """Centre and scale to variance 1, with the divisor n."""
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def standardise(X, y, covariates, family):
    """The page's X, F and y, and what turns results back into the caller's units."""
    n = len(y)
    if covariates is None:
        covariates = np.empty((n, 0))

    # F is a column of ones, then the covariates, standardised like X.
    q, covariate_sd = 1 + covariates.shape[1], covariates.std(axis=0)
    if family != "gaussian" and X.shape[1] >= n / 2:
        covariate_sd = covariate_sd * np.sqrt(q - 1)
    F = np.column_stack([np.ones(n), (covariates - covariates.mean(axis=0)) / covariate_sd])

    if family == "gaussian":
        # The residuals from least squares on F, over their sd and sqrt(n / (n - q + 1)).
        least_squares = np.linalg.lstsq(F, y, rcond=None)[0]
        residuals = y - F @ least_squares
        y_scale = residuals.std() * np.sqrt(n / (n - q + 1))
        y = residuals / y_scale
    else:
        least_squares = np.zeros(q)
        y_scale = 1.0

    return SimpleNamespace(
        X=standardise_columns(X),
        F=F,
        y=np.asarray(y, dtype=float),
        y_scale=y_scale,
        least_squares=least_squares,
        feature_mean=X.mean(axis=0),
        feature_sd=X.std(axis=0),
        covariate_mean=covariates.mean(axis=0),
        covariate_sd=covariate_sd,
    )


def coefficients_in_callers_units(data, beta, beta_variance, alpha):
    """Undo `standardise` for the coefficients, their sds and the fixed effects."""
    coef = beta * data.y_scale / data.feature_sd
    coef_sd = np.sqrt(beta_variance) * data.y_scale / data.feature_sd
    fixed_effects = data.least_squares + alpha * data.y_scale
    covariate_coef = fixed_effects[1:] / data.covariate_sd
    intercept = fixed_effects[0] - data.feature_mean @ coef - data.covariate_mean @ covariate_coef
    return SimpleNamespace(
        coef=coef, coef_sd=coef_sd, covariate_coef=covariate_coef, intercept=intercept
    )


def predictor_in_callers_units(data, predictor):
    """Undo `standardise` for the training samples' linear predictor."""
    return data.F @ data.least_squares + predictor * data.y_scale


def code_labels(labels):
    """Two labels give one indicator, of the later label. More give an indicator for each."""
    levels = np.unique(labels)
    if len(levels) == 2:
        levels = levels[1:]
    return np.column_stack([labels == level for level in levels]).astype(float)


def code_number(values):
    """A number with two values is standardised. Any other is a curve in its ranks."""
    n_values = len(np.unique(values))
    if n_values == 2:
        return standardise_columns(values[:, None])

    # R = (mid-rank - 1/2) / p, and the sizes of z scores with that rank from either end.
    p = len(values)
    R = (stats.rankdata(values) - 0.5) / p
    A = -stats.norm.ppf((1 - R) / 2)
    B = -stats.norm.ppf(R / 2)
    shapes = [(A - B, 1.0), (A + B, 0.5), (np.sin(2 * np.pi * R), 0.2)]

    # Orthogonal to a constant and to one another, in that order. Three values allow only two.
    columns = [np.ones(p)]
    for shape, sd in shapes[: n_values - 1]:
        for earlier in columns:
            shape = shape - earlier * (earlier @ shape) / (earlier @ earlier)
        columns.append(sd * shape / shape.std())
    return np.column_stack(columns[1:])


def code_codata(codata, p):
    """Code a dict of sources, none with missing values. Text is labels.

    Returns the rows z_j, each column's source, and each source's k_s.
    """
    blocks = [np.empty((p, 0))]
    source_of_column = []
    k = []
    for source, values in enumerate((codata or {}).values()):
        values = np.asarray(values)
        if np.issubdtype(values.dtype, np.number):
            columns = code_number(values.astype(float))
        else:
            columns = code_labels(values)
        blocks.append(columns)
        source_of_column += [source] * columns.shape[1]
        # Section 2: k_s = min(0.3 / the summed variance of the source's columns, 10).
        k.append(min(0.3 / columns.var(axis=0).sum(), 10))

    # z_j is feature j's row, less the mean row.
    coded = np.hstack(blocks)
    return SimpleNamespace(
        z=coded - coded.mean(axis=0), source=np.array(source_of_column, dtype=int), k=np.array(k)
    )
