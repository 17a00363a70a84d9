"""Confidence intervals and held-out predictions, from a jackknife over blocks of positions.

Each block is left out in turn, and the fit is corrected by one Newton step of the model that is
linear in the keys around the answer. So no further room has to be solved.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from vlcsim.base.arrays import Bools, Floats, Ints
from vlcsim.studies.calibration.residuals import LEAST_NOISE_DB, Residuals, cauchy_weights

_HALVINGS = 4  # This gives up to 16 blocks.
_RIDGE = 1e-9  # It makes the variance of an undetermined key large, where it would be infinite.
_UNIFORM_VARIANCE = 1 / 12  # Of a fraction of a range of which nothing is known.


class Uncertainty(NamedTuple):
    """The uncertainty of the fitted keys and of the predictions.

    Attributes:
        half_widths: Of the 95% confidence intervals, in fractions of the ranges. Shape (keys,).
        correlation: Of the keys' estimates, shape (keys, keys).
        held_out_change_db: The change of each prediction if its block is left out of the fit.
    """

    half_widths: Floats
    correlation: Floats
    held_out_change_db: Floats


def blocks_of(xy_m: Floats) -> list[Ints]:
    """Return the indices of neighbouring positions, by halving along the longer side in turn.

    >>> [block.tolist() for block in blocks_of(np.array([[0, 9, 0, 9], [0, 0, 1, 1]]))]
    [[0], [2], [1], [3]]
    """
    blocks = [np.arange(xy_m.shape[1])]
    for _ in range(_HALVINGS):
        halves = []
        for block in blocks:
            sides_m = np.ptp(xy_m[:, block], axis=1)
            # Readings at one position stay together, unless a whole block is at that position.
            along = xy_m[sides_m.argmax(), block] if sides_m.any() else block
            middle = np.median(along)
            is_low = along <= middle if middle < along.max() else along < middle
            halves += [half for half in (block[is_low], block[~is_low]) if half.size]
        blocks = halves
    return blocks


def uncertainty(
    found: Residuals, derivatives_db: Floats, groups: Floats, xy_m: Floats, at_bound: Bools
) -> Uncertainty:
    """Return the uncertainty of a fit.

    The variance is the larger of two. One is Huber's for independent errors, Σψ² / Σψ′ · H⁻¹, where
    ψ is the slope of the loss and H its Hessian. The other is the jackknife's, which also holds if
    neighbours have similar errors.

    Args:
        found: The residuals at the answer.
        derivatives_db: Of the predictions by the keys' fractions, shape (keys, columns, poses).
        groups: As in `Readings`.
        xy_m: The positions, shape (2, poses).
        at_bound: Which keys are at an end of their range. The jackknife leaves them there.
    """
    keys, blocks = len(derivatives_db), blocks_of(xy_m)
    cauchy = cauchy_weights(found.db)
    psi_db, weight = cauchy * found.slope * found.db, cauchy * found.slope**2
    # Single curvatures can be negative, so the weights are scaled to the mean curvature instead.
    weight *= max(np.vdot(weight, 2 * cauchy - 1) / max(weight.sum(), _RIDGE), 0.1)
    size = keys + groups.shape[1]
    gradients, hessians = np.zeros((len(blocks), size)), np.zeros((len(blocks), size, size))
    for block, gradient, hessian in zip(blocks, gradients, hessians, strict=True):
        own_db, psis_db, weights = (a.take(block, -1) for a in (derivatives_db, psi_db, weight))
        gradient[:keys] = np.einsum("kcn,cn->k", own_db, psis_db)
        gradient[keys:] = psis_db.sum(axis=1) @ groups
        hessian[:keys, :keys] = np.einsum("kcn,jcn->kj", own_db * weights, own_db)
        hessian[:keys, keys:] = np.einsum("kcn,cn->kc", own_db, weights) @ groups
        hessian[keys:, :keys] = hessian[:keys, keys:].T
        hessian[keys:, keys:] = np.diag(weights.sum(axis=1) @ groups)
    total_hessian, count = hessians.sum(axis=0), float((found.slope**2).sum())
    total_hessian += np.diag(_RIDGE * (1 + 1e-3 * total_hessian.diagonal()))
    noise_db2 = np.vdot(psi_db, psi_db) / max(weight.sum(), _RIDGE) * count / max(count - size, 1)
    noise_db2 = max(noise_db2, LEAST_NOISE_DB**2)
    covariance = noise_db2 * np.linalg.inv(total_hessian)[:keys, :keys]

    # A key that the other blocks do not determine must still stay near its range.
    prior = np.zeros(size)
    prior[:keys] = np.where(at_bound, 1 / _RIDGE**2, noise_db2 / _UNIFORM_VARIANCE)
    others = gradients.sum(axis=0) - gradients
    steps = np.linalg.solve(total_hessian - hessians + np.diag(prior), others[..., None])[..., 0]
    change_db = np.empty_like(found.db)
    for block, step in zip(blocks, steps, strict=True):
        by_keys_db = np.einsum("k,kcn->cn", step[:keys], derivatives_db.take(block, -1))
        change_db[:, block] = by_keys_db + (groups @ step[keys:])[:, None]
    variance = np.maximum((len(blocks) - 1) * steps[:, :keys].var(axis=0), covariance.diagonal())
    deviation = np.sqrt(np.abs(covariance.diagonal()))
    return Uncertainty(
        half_widths=special.stdtrit(len(blocks) - 1, 0.975) * np.sqrt(variance),
        correlation=covariance / np.outer(deviation, deviation),
        held_out_change_db=change_db,
    )
