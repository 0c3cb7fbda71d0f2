"""MCMCTree's priors on a substitution model: kappa and the shape of the sites' rates are gamma."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fastdate._likelihood.models.model import SiteModel
from fastdate._likelihood.models.parameters import Positive
from fastdate._model.priors.prior import Prior
from fastdate._tree import Floats


@dataclass(frozen=True, eq=False)
class GammaDistributed(Positive):
    """One value x = exp(theta) that is Gamma(a, b), so log p(theta) = a theta - b x + constant.

    With `bases`, the frequencies of purines and of pyrimidines, x is the kappa of F84, and the
    two transitions' rates 1 + x / frequency follow it among the values.
    """

    shape: float = 1.0
    rate: float = 1.0
    bases: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: str, prior: Prior, bases: tuple[float, ...] = ()) -> "GammaDistributed":
        shape, rate = prior.values
        return cls((name,), np.log([shape / rate]), shape**-0.5, shape, rate, bases)

    def values(self, theta: Floats) -> Floats:
        value = super().values(theta)
        return np.append(value, 1 + value / np.array(self.bases)) if self.bases else value

    def log_prior(self, theta: Floats) -> float:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + float(self.shape * theta[0] - self.rate * np.exp(min(theta[0], 600)))

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        pull = self.rate * np.exp(theta)
        return self.shape - pull, -np.diag(pull)

    def draw(self, rng: np.random.Generator) -> Floats:
        return np.log(rng.gamma(self.shape, 1 / self.rate, 1))


@dataclass(frozen=True)
class SubstitutionPriors:
    kappa: Prior | None = None
    shape: Prior | None = None
    f84: bool = False  # the model is spelled as HKY, which differs only in its kappa

    def apply(self, model: SiteModel) -> SiteModel:
        """Only to parameters that the model leaves free."""
        if self.shape and model.shape.size:
            model = dataclasses.replace(model, shape=GammaDistributed.of("gamma_shape", self.shape))
        if not self.kappa or model.exchangeabilities.names != ("kappa",):
            return model
        classes = model.rate_class.copy()
        bases: tuple[float, ...] = ()
        if self.f84:
            a, c, g, t = model.frequencies.values(np.empty(0)).tolist()
            classes[[0, 2, 1, 3], [2, 0, 3, 1]], bases = [1, 1, 2, 2], (a + g, c + t)
        kappa = GammaDistributed.of("kappa", self.kappa, bases)
        return dataclasses.replace(model, rate_class=classes, exchangeabilities=kappa)
