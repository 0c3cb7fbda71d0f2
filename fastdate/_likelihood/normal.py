"""The normal approximation to the likelihood, as plain arrays for the samplers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._likelihood.model import Model
from fastdate._likelihood.result import Fit
from fastdate._tree import Floats, Ints

SQUARE_ROOT, ARCSINE = 1, 3  # as MCMCTree numbers them
_LEAST_PRECISION = 0.1
_LEAST_EIGENVALUE = 1e-4  # of the precision scaled to a unit diagonal


@dataclass(frozen=True, eq=False)
class Quadratic:
    """f(x) = gradient . z - z . precision . z / 2, where z = x - centre.

    x holds a transformed length u >= 0 for each edge of the fit's tree, then theta if it is joint.
    f approximates the log-likelihood plus theta's log prior, less their value at the centre.
    It is a function, not a density in u: a proposal drawn in u needs the transform's Jacobian.

    SQUARE_ROOT: u = sqrt(d). ARCSINE: u = 2 arcsin(sqrt(q (1 - exp(-d / q)))), q = `saturation`.
    """

    centre: Floats
    gradient: Floats
    # The precision, positive definite, in CSR form with both triangles and sorted columns.
    row_start: Ints  # int64
    columns: Ints  # int32
    values: Floats
    num_edges: int
    transform: int
    saturation: float

    def transformed(self, lengths: Floats) -> Floats:
        return _transformed(lengths, self.transform, self.saturation)[0]

    def lengths(self, u: Floats) -> Floats:
        """The inverse of `transformed`."""
        if self.transform == SQUARE_ROOT:
            return u * u
        return -self.saturation * np.log1p(-(np.sin(u / 2) ** 2) / self.saturation)

    def at(self, x: Floats) -> float:
        z = x - self.centre
        pull = np.add.reduceat(self.values * z[self.columns], self.row_start[:-1])
        return float(z @ (self.gradient - pull / 2))

    def dense_precision(self) -> Floats:
        size = len(self.centre)
        matrix = np.zeros((size, size))
        matrix[np.repeat(np.arange(size), np.diff(self.row_start)), self.columns] = self.values
        return matrix


def normal_approximation(
    fit: Fit, *, joint: bool = False, transform: int = SQUARE_ROOT
) -> Quadratic:
    """With `joint`, over lengths and theta; otherwise over lengths, with theta integrated out."""
    edges, size = len(fit.lengths), len(fit.gradient)
    saturation = 1 - 1 / (len(fit.model.alphabet.states) if isinstance(fit.model, Model) else 4)
    u, first, second = _transformed(fit.lengths, transform, saturation)
    prior_slope, prior_bend = fit.model.expansion(fit.theta)
    chain = np.append(first, np.ones(size - edges))
    gradient = fit.gradient * chain
    gradient[edges:] += prior_slope

    bend = fit.hessian.diagonal()[:edges]
    # At a length of zero only the second term is left, and it gives the shape exp(-sites * d).
    diagonal = -bend * first**2 - fit.gradient[:edges] * second
    # If the slope is about zero there too, the shape is exp(bend * d^2 / 2): match its variance.
    least = np.where(bend * fit.lengths**2 > -0.25, second * np.sqrt(np.maximum(-bend, 0)), 0)
    diagonal = np.maximum(diagonal, np.maximum(least, _LEAST_PRECISION))

    assemble = _dense if isinstance(fit.hessian, np.ndarray) else _sparse
    gradient, *rows = assemble(fit.hessian, chain, diagonal, prior_bend, gradient, joint)
    centre = np.append(u, fit.theta) if joint else u
    starts, columns = rows[0].astype(np.int64), rows[1].astype(np.int32)
    return Quadratic(centre, gradient, starts, columns, rows[2], edges, transform, saturation)


def _transformed(lengths: Floats, transform: int, q: float) -> tuple[Floats, Floats, Floats]:
    """u, and the first and second derivatives of the length in u."""
    if transform == SQUARE_ROOT:
        return np.sqrt(lengths), 2 * np.sqrt(lengths), np.full(len(lengths), 2.0)
    if transform != ARCSINE:
        raise ValueError(f"unknown transform {transform}")
    left = np.exp(-lengths / q)
    u = 2 * np.arcsin(np.sqrt(-q * np.expm1(-lengths / q)))
    first = np.sin(u) / (2 * left)
    return u, first, np.cos(u) / (2 * left) + first**2 / q


def _dense(
    hessian: Floats, chain: Floats, diagonal: Floats, prior: Floats, gradient: Floats, joint: bool
) -> tuple[Any, ...]:
    edges = len(diagonal)
    precision: Floats = -hessian * chain * chain[:, None]
    precision[range(edges), range(edges)] = diagonal
    precision[edges:, edges:] -= prior
    precision = _positive_definite((precision + precision.T) / 2, chain[:edges] / 2)
    if not joint:
        follows = np.linalg.solve(precision[edges:, edges:], precision[edges:, :edges])
        gradient = gradient[:edges] - gradient[edges:] @ follows
        precision = precision[:edges, :edges] - precision[:edges, edges:] @ follows
        precision = (precision + precision.T) / 2
    size = len(precision)
    return gradient, np.arange(size + 1) * size, np.tile(np.arange(size), size), precision.ravel()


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


def _sparse(
    hessian: Any, chain: Floats, diagonal: Floats, prior: Floats, gradient: Floats, joint: bool
) -> tuple[Any, ...]:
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
    # Integrating theta out would link every pair of edges, so without `joint` it is held fixed.
    if joint and len(corner):
        explained = across.T @ factors.solve(across)
        corner = explained + _positive_definite(corner - (explained + explained.T) / 2, np.empty(0))
        side = sparse.csr_array(across)
        precision = sparse.block_array([[precision, side], [side.T, (corner + corner.T) / 2]])
    precision = sparse.csr_array(precision)
    precision.sort_indices()
    return gradient[: precision.shape[0]], precision.indptr, precision.indices, precision.data
