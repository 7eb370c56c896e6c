"""HaLRTC: fills a tensor's missing entries so that its unfoldings have the least nuclear norm.

Liu, Musialski, Wonka and Ye, "Tensor completion for estimating missing values in visual data".
"""

import numpy as np

from firmware_agent.records import Floats, Mask
from firmware_agent.sensing.belt.hankel import unfolded


def halrtc(
    tensor: Floats, known: Mask, *, threshold: float, iterations: int, decay: float = 1.0
) -> Floats:
    """The tensor with its unknown entries filled; what they hold on entry is the first guess.

    `threshold` is what each round takes off the singular values (alpha over rho in the paper).
    It is multiplied by `decay` after each round, which is the usual rising penalty.
    """
    estimate = np.array(tensor)
    duals = [np.zeros_like(estimate) for _ in tensor.shape]  # scaled by 1 / rho
    for _ in range(iterations):
        low_rank = [
            _shrink_along(mode, estimate + dual, threshold) for mode, dual in enumerate(duals)
        ]
        agreed = sum(low - dual for low, dual in zip(low_rank, duals, strict=True)) / len(duals)
        np.copyto(estimate, agreed, where=~known)
        duals = [decay * (dual + estimate - low) for dual, low in zip(duals, low_rank, strict=True)]
        threshold *= decay
    return estimate


def _shrink_along(mode: int, tensor: Floats, threshold: float) -> Floats:
    shrunk = _shrink(unfolded(tensor, mode), threshold)
    return shrunk.reshape(tensor.swapaxes(0, mode).shape).swapaxes(0, mode)


def _shrink(matrix: Floats, threshold: float) -> Floats:
    """Singular value thresholding, through the Gram matrix of the shorter side."""
    if matrix.shape[0] > matrix.shape[1]:
        return _shrink(matrix.T, threshold).T
    powers, axes = np.linalg.eigh(matrix @ matrix.T)
    kept = 1 - threshold / np.sqrt(np.maximum(powers, threshold**2))
    return np.asarray((axes * kept) @ axes.T @ matrix)
