"""scikit-learn estimators."""

from infhs._estimators.classifier import InfHSClassifier
from infhs._estimators.regressor import InfHSRegressor
from infhs._estimators.survival import InfHSSurvival

__all__ = ["InfHSClassifier", "InfHSRegressor", "InfHSSurvival"]
