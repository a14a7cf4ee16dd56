"""scikit-learn estimators."""

from infhs._workflows.estimators.classifier import InfHSClassifier
from infhs._workflows.estimators.regressor import InfHSRegressor
from infhs._workflows.estimators.survival import InfHSSurvival

__all__ = ["InfHSClassifier", "InfHSRegressor", "InfHSSurvival"]
