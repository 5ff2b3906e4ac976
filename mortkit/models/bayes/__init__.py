"""Bayesian graduation and Bayesian Lee-Carter (Silva and others, 2023)."""

from mortkit.models.bayes.dlm import DynamicLinear
from mortkit.models.bayes.graduation import Graduation
from mortkit.models.bayes.hp import HeligmanPollard, heligman_pollard
from mortkit.models.bayes.leecarter import BayesianLeeCarter, BayesianLeeCarterFit

__all__ = [
    "BayesianLeeCarter",
    "BayesianLeeCarterFit",
    "DynamicLinear",
    "Graduation",
    "HeligmanPollard",
    "heligman_pollard",
]
