"""The settings of the location prior."""

from dataclasses import dataclass
from typing import ClassVar, Self

from infhs._data.codata.coding import PerSource
from infhs._data.codata.reading import CodataCoding
from infhs._models.priors.base import Prior


@dataclass(frozen=True, kw_only=True)
class LocationPrior(Prior):
    """Busatto and van de Wiel's prior: co-data shifts the location of each local scale.

        beta_j ~ N(0, sigma^2 tau^2 lambda_j^2),    lambda_j ~ Cauchy(z_j' gamma, s0), above 0.

    Attributes:
        sigma_shape, sigma_scale: the inverse-gamma prior of the noise variance. The scale is in
            squared units of y, and None means about a tenth of the variance of y. Default 1 and
            None.
        kappa_shape, kappa_scale: the inverse-gamma prior of the variance of each source's
            effects. One number, one per source, or a mapping from source names. Default 1 and 10.
        s0: the scale of each local scale's prior. Default 1.
        tau_scale: the scale of the global scale's half-Cauchy prior. Default 1.
        df: degrees of freedom of the local scales. Default 1, the horseshoe.
        shrink_intercept: put a horseshoe on the intercept, as the paper does. Default False.
        adaptive: learn the scale of the noise's prior if it is None, and without co-data keep
            variational Bayes from fitting noise, by a choice between a few effects and a ridge.
            Default True.

    Raises:
        ValueError: a setting is out of range.

    Example:
        >>> import infhs
        >>> data = infhs.datasets.simulate(60, 100, n_signals=3, seed=0)
        >>> prior = infhs.LocationPrior(df=3)
        >>> infhs.fit_vb(data.X, data.y, data.codata, prior=prior).converged
        True
    """

    engines = "vb", "gibbs"
    scales_with_noise, multiplies_scale = True, False
    former_settings: ClassVar = {"adaptive": False}

    sigma_shape: float = 1.0
    sigma_scale: float | None = None
    kappa_shape: PerSource = 1.0
    kappa_scale: PerSource = 10.0
    s0: float = 1.0
    tau_scale: float = 1.0
    df: float = 1.0
    shrink_intercept: bool = False
    adaptive: bool = True

    def __post_init__(self) -> None:
        self._check_settings(("s0", "tau_scale"), ())

    @classmethod
    def published(cls) -> Self:
        """Gives the paper's settings. With `standardize=False` the model is the paper's exactly.

        Returns:
            A `LocationPrior`.
        """
        return cls(sigma_scale=10.0, shrink_intercept=True, adaptive=False)

    @property
    def codata_coding(self) -> CodataCoding:
        """How the engines turn co-data into columns under this prior."""
        return CodataCoding(intercept=True)
