"""A fit's curvature as a positive definite matrix."""

from typing import Any

import numpy as np

from fastdate._likelihood.result import Fit
from fastdate._tree import Floats

_LEAST_PRECISION = 0.1
_LEAST_EIGENVALUE = 1e-4  # of the precision scaled to a unit diagonal


def joint_precision(fit: Fit) -> Any:
    """Over the square roots of the lengths, then theta with its prior. Sparse if the Hessian is."""
    edges = len(fit.lengths)
    chain = np.append(2 * np.sqrt(fit.lengths), np.ones(len(fit.theta)))
    bend, prior = fit.hessian.diagonal()[:edges], fit.model.expansion(fit.theta)[1]
    # At a length of zero only the second term is left, and it gives the shape exp(-sites * d).
    diagonal = -4 * bend * fit.lengths - 2 * fit.gradient[:edges]
    # If the slope is about zero there too, the shape is exp(bend * d^2 / 2): match its variance.
    least = np.where(bend * fit.lengths**2 > -0.25, 2 * np.sqrt(np.maximum(-bend, 0)), 0)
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
