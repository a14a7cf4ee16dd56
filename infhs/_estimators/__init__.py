"""scikit-learn estimators."""

from infhs._estimators.classifier import InfHSClassifier
from infhs._estimators.regressor import InfHSRegressor

__all__ = ["InfHSClassifier", "InfHSRegressor"]
