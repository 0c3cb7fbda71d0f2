"""A cheap stand-in for the likelihood: normal, once each distance is put on a scale of its own.

An edge's own likelihood is close to that of a Poisson count over a background, x^count
exp(-sites x) with x = distance + background. Its *deviate* z is the signed root of twice the drop
from that curve's peak, so the curve is exp(-z^2 / 2), even for a length of zero. The stand-in is
exp(linear . z - z . links . z / 2).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdate._likelihood.fitting.result import Fit
from fastdate._tree import Floats, Ints

_LEAST_PRECISION = 0.1
_LEAST_EIGENVALUE = 1e-4  # of the precision scaled to a unit diagonal


def joint_precision(fit: Fit) -> Any:
    """Over the square roots of the lengths, then theta with its prior. Sparse if the Hessian is."""
    edges = len(fit.lengths)
    chain = np.append(2 * np.sqrt(fit.lengths), np.ones(len(fit.theta)))
    curvature, prior = fit.hessian.diagonal()[:edges], fit.model.expansion(fit.theta)[1]
    # At a length of zero only the second term is left, and it gives the shape exp(-sites * d).
    diagonal = -4 * curvature * fit.lengths - 2 * fit.gradient[:edges]
    # With no slope there either, the shape is exp(curvature * d^2 / 2): match its variance.
    least = np.where(curvature * fit.lengths**2 > -0.25, 2 * np.sqrt(np.maximum(-curvature, 0)), 0)
    diagonal = np.maximum(diagonal, np.maximum(least, _LEAST_PRECISION))
    if not isinstance(fit.hessian, np.ndarray):
        return _sparse(fit.hessian, chain, diagonal, prior)
    precision: Floats = -fit.hessian * chain * chain[:, None]
    precision[range(edges), range(edges)] = diagonal
    precision[edges:, edges:] -= prior
    return _positive_definite((precision + precision.T) / 2, chain[:edges] / 2)


def _positive_definite(matrix: Floats, reach: Floats) -> Floats:
    """Raise the precision only in directions where it is too small to be true.

    Missing data can leave just the sum of two lengths known. Neither can go below zero, so the
    spread along such a ridge is still limited to `reach`, the transformed lengths themselves.
    """
    diagonal = np.maximum(matrix.diagonal(), _LEAST_PRECISION)
    np.fill_diagonal(matrix, diagonal)
    least = diagonal * _LEAST_EIGENVALUE
    least[: len(reach)] = np.minimum(1 / (reach**2 + 1e-20), diagonal[: len(reach)] / 4)
    scale = np.sqrt(np.outer(least, least))
    try:
        np.linalg.cholesky(matrix - np.diag(least))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix / scale)
        mended = (vectors * np.maximum(np.abs(values), 1)) @ vectors.T
        return (mended + mended.T) / 2 * scale
    return matrix


def _sparse(hessian: Any, chain: Floats, diagonal: Floats, prior: Floats) -> Any:
    """Without the far terms the matrix may be indefinite; then the links are weakened."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    edges = len(diagonal)
    scale = sparse.diags_array(chain)
    whole = sparse.csr_array(-(scale @ hessian @ scale))
    links = sparse.triu(whole[:edges, :edges], 1)
    links = links + links.T
    across, corner = whole[:edges, edges:].toarray(), whole[edges:, edges:].toarray() - prior
    # As `_positive_definite` does: short edges can't be strongly correlated.
    counts = diagonal * (chain[:edges] / 2) ** 2
    slack = sparse.diags_array(np.sqrt(counts / (counts + 1)))
    links = slack @ links @ slack
    for weight in (1.0, 0.95, 0.9, 0.8, 0.65, 0.5, 0.25, 0.0):
        precision = sparse.csc_array(sparse.diags_array(diagonal) + weight * links)
        factors = splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        if (factors.U.diagonal()[factors.perm_c] > 0.01 * diagonal).all():
            break
    if len(corner):
        explained = across.T @ factors.solve(across)
        corner = explained + _positive_definite(corner - (explained + explained.T) / 2, np.empty(0))
        side = sparse.csr_array(across)
        precision = sparse.block_array([[precision, side], [side.T, (corner + corner.T) / 2]])
    return sparse.csr_array(precision)


_LEAST_SITES = 0.01  # for a sequence of gaps, about which the alignment says nothing
_FLAT_START = 0.6  # sites over root curvature, for a likelihood that is level at zero
_NO_PEAK = 1e-300  # stands for a likeliest distance of 0


@dataclass(frozen=True, eq=False)
class Curves:
    """Each edge's own likelihood."""

    counts: Floats
    sites: Floats
    background: Floats

    @classmethod
    def of(cls, fit: Fit, background: Floats) -> "Curves":
        """With the fit's slope, counts / x - sites, and its curvature, -counts / x^2."""
        edges, x = len(fit.lengths), fit.lengths + background
        curvature = np.maximum(-fit.hessian.diagonal()[:edges], 0.0)
        least = np.maximum(_FLAT_START * np.sqrt(curvature), _LEAST_SITES)
        return cls(
            curvature * x**2, np.maximum(curvature * x - fit.gradient[:edges], least), background
        )

    @property
    def log_peaks(self) -> Floats:
        return np.log(np.maximum(self.counts / self.sites, _NO_PEAK))

    def deviates(self, lengths: Floats) -> Floats:
        """z^2 / 2 = sites x - counts (1 + log(x / peak)), with the peak at counts / sites."""
        x = lengths + self.background
        away = np.log(np.maximum(x, _NO_PEAK)) - self.log_peaks
        drop = self.sites * x - self.counts * (1 + away)
        return np.sign(away) * np.sqrt(2 * np.maximum(drop, 0.0))


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Given the deviates, theta is `theta + follows @ z + spread @ noise`, with standard noise."""

    curves: Curves
    plain: Curves  # the nearest with no background, which guide proposals
    linear: Floats
    # The links, by rows. They are dense if `columns` is empty.
    starts: Ints
    columns: Ints
    values: Floats
    theta: Floats
    follows: Floats
    spread: Floats

    def links(self) -> Any:
        """A dense array or a scipy CSR array."""
        edges = len(self.linear)
        if not len(self.columns):
            return self.values.reshape(edges, edges)
        from scipy.sparse import csr_array

        return csr_array((self.values, self.columns, self.starts), (edges, edges))

    def corrected(self, drift: Floats) -> "Surrogate":
        """With further slopes: in the deviates, then in theta."""
        own, other = np.split(drift, [len(self.linear)])
        theta = self.theta + self.spread @ (other @ self.spread)
        return replace(self, linear=self.linear + own + other @ self.follows, theta=theta)


def poisson_surrogate(lengths: Floats, sites: int) -> Surrogate:
    """For counts of substitutions, whose likelihood it is exactly."""
    edges = len(lengths)
    rows = _rows(np.arange(edges + 1), np.arange(edges), np.ones(edges))
    nothing = np.zeros(0), np.zeros((0, edges)), np.zeros((0, 0))
    curves = Curves(lengths * sites, np.full(edges, float(sites)), np.zeros(edges))
    return Surrogate(curves, curves, np.zeros(edges), *rows, *nothing)


def fitted_surrogate(fit: Fit) -> Surrogate:
    surrogate = _expansion(fit)
    return surrogate if fit.drift is None else surrogate.corrected(fit.drift)


def _expansion(fit: Fit) -> Surrogate:
    """Its slopes and curvatures are the fit's, but that short edges' links are weakened."""
    lengths, edges = fit.lengths, len(fit.lengths)
    plain = Curves.of(fit, np.zeros(edges))
    curves = plain if fit.background is None else Curves.of(fit, fit.background)
    counts = curves.counts
    matrix = joint_precision(fit)
    dense = isinstance(matrix, np.ndarray)
    # A correlation taken at the peak says little about an edge with a substitution or two.
    scale = counts / np.sqrt((1 + counts**2) * matrix.diagonal()[:edges])
    links = matrix[:edges, :edges] * scale * scale[:, None]
    rest = matrix[edges:] if dense else matrix[edges:].toarray()
    covariance = np.linalg.inv(rest[:, edges:])
    theta = fit.theta + covariance @ (fit.gradient[edges:] + fit.model.expansion(fit.theta)[0])
    fitted = curves.deviates(lengths)
    spread = np.linalg.cholesky((covariance + covariance.T) / 2)

    if not dense:  # integrating theta out would link every pair of edges
        links = links.tocsr()
        links.setdiag(1.0)
        links = (links + links.T) / 2
        rows = _rows(links.indptr, links.indices, links.data)
        follows = np.zeros((len(theta), edges))
        return Surrogate(curves, plain, links @ fitted - fitted, *rows, theta, follows, spread)

    np.fill_diagonal(links, 1.0)
    across = rest[:, :edges] * scale
    follows = -covariance @ across
    links += across.T @ follows
    linear = links @ fitted - fitted - across.T @ (theta - fit.theta)
    rows = _rows(np.arange(edges + 1) * edges, np.arange(0), (links + links.T).ravel() / 2)
    return Surrogate(curves, plain, linear, *rows, theta - follows @ fitted, follows, spread)


def _rows(starts: Ints, columns: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
    """Single precision halves the memory that every move reads."""
    return starts.astype(np.int64), columns.astype(np.int32), values.astype(np.float32)
