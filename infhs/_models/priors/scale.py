"""The settings of the scale prior."""

from dataclasses import dataclass
from typing import ClassVar

from infhs._data.codata.coding import PerSource
from infhs._data.codata.reading import CodataCoding
from infhs._models.priors.base import Prior


@dataclass(frozen=True, kw_only=True)
class ScalePrior(Prior):
    """Co-data multiplies the scale of a regularised horseshoe. This prior is not the paper's.

        beta_j ~ N(0, (s_j lambda_j)^2), within a slab and plus a small ridge effect,
        lambda_j ~ half-Cauchy(0, 1),    log s_j = log tau + z_j' gamma.

    Attributes:
        n_signals: the expected number of features that matter, which sets the scale of tau's
            prior. None means 5 for a number and 20 for two classes or survival, or half the
            features if that is less. Default None.
        slab_width: the expected size of the largest effects, for a feature with unit variance.
            It is in standard deviations of a continuous y, and on the scale of the link
            otherwise. None means 0.3, or 0.2 for probit, 0.35 for logit and 0.25 for cox. Default
            None.
        slab_df: how firmly the slab is held at that width. A large value fixes it. Default 4.
        kappa_shape, kappa_scale: the inverse-gamma prior of the variance of each source's log
            fold changes. One number, one per source, or a mapping from source names. The default
            scale lets every source spread the log scales about equally: it is 0.3 over the
            summed variance of the source's columns, and at most 10. Default 1 and None.
        sigma_shape, sigma_scale: the inverse-gamma prior of the noise variance. The scale is in
            squared units of y. Default 1 and None, which is about a tenth of the variance of y.
        df: degrees of freedom of the local scales. Default 1, the horseshoe.
        dense: add the ridge (polygenic) component: a small normal effect of every feature, with a
            total variance that is learned. Default True.
        curves: let a numeric source act through a smooth curve in its ranks. False is linear.
            Default True.
        adaptive: learn the scales of the noise's and kappa's priors, where they are None. Default
            True.

    Raises:
        ValueError: a setting is out of range.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(60, 100, n_signals=3, seed=0)
        >>> prior = infhs.ScalePrior(n_signals=10)
        >>> infhs.fit(data.X, data.y, data.codata, prior=prior).converged
        True
    """

    engines: ClassVar[tuple[str, ...]] = "ep", "gibbs"
    scales_with_noise, multiplies_scale, shrink_intercept = False, True, False
    former_settings: ClassVar = {"dense": False, "curves": False, "adaptive": False}

    n_signals: float | None = None
    slab_width: float | None = None
    slab_df: float = 4.0
    kappa_shape: PerSource = 1.0
    kappa_scale: PerSource | None = None
    sigma_shape: float = 1.0
    sigma_scale: float | None = None
    df: float = 1.0
    dense: bool = True
    curves: bool = True
    adaptive: bool = True

    def __post_init__(self) -> None:
        self._check_settings(("slab_df",), ("n_signals", "slab_width"))

    @property
    def codata_coding(self) -> CodataCoding:
        """How the engines turn co-data into columns under this prior."""
        return CodataCoding(intercept=False, curves=self.curves)
