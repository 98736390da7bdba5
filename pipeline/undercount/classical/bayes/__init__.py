"""Joint Bayesian linkage and population size from continuous keys (Liseo and Tancredi, 2011)."""

from undercount.classical.bayes.model import bayes
from undercount.classical.bayes.result import BayesResult

__all__ = ["BayesResult", "bayes"]
