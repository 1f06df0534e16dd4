"""A covariance in few numbers: its strongest shared parts, and the variances that they leave.

Any numbers at all give back a sound covariance, so rounding or damage cannot upset a filter.
"""

import numpy as np

from bellyband_daemon.dsp.arrays import Floats, Singles

ROWS = 10
_LARGEST = 100.0


def condensed(covariance: Singles) -> Singles:
    """Shape (ROWS, n), by a Cholesky factoring that pivots on what explains most of the rest."""
    left, rows = covariance.astype(float), []
    for _ in range(ROWS - 1):
        variances = np.maximum(left.diagonal(), 1e-3)
        pivot = (np.einsum("ij,ij->i", left, left) / variances - variances).argmax()
        rows.append(left[pivot] / np.sqrt(variances[pivot]))
        left -= np.outer(rows[-1], rows[-1])
    return np.array([*rows, np.sqrt(np.maximum(left.diagonal(), 0))], np.float32)


def expanded(rows: Floats) -> Floats:
    rows = np.clip(rows, -_LARGEST, _LARGEST)
    return np.asarray(rows[:-1].T @ rows[:-1] + np.diag(rows[-1] ** 2))
