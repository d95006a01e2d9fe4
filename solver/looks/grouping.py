"""Sorts unnamed observations into sources, so that repeats of a field are not new evidence."""

import numpy as np

from ductwatch.solver.arrays import Complexes, Integers, power

FEW_OBSERVATIONS = 8  # so few are taken for as many transmitters, like the paper's five
_LEAST_SINGULAR_SHARE = (
    0.01  # of the largest; what a matrix without noise holds below it is rounding
)
_MODEL_NOISE_SHARE = 0.01  # keeps an observation with no noise from outweighing all others


def source_numbers(observations: Complexes) -> Integers:
    """For (observations, elements): as many sources as the rank above the noise, from 0."""
    if len(observations) <= FEW_OBSERVATIONS:
        return np.arange(len(observations))
    with np.errstate(all="ignore"):  # rows that are zero or not finite count for nothing
        fields = observations / np.abs(observations).max(axis=1, keepdims=True)
        fields = np.nan_to_num(fields / np.linalg.norm(fields, axis=1, keepdims=True))
    left, singular, _ = np.linalg.svd(fields, full_matrices=False)
    # The hard threshold for singular values under noise of unknown level.
    aspect = min(fields.shape) / max(fields.shape)
    noise_edge = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(singular)
    rank = max(int((singular > max(noise_edge, _LEAST_SINGULAR_SHARE * singular[0])).sum()), 1)
    signal = left[:, :rank] * singular[:rank]
    noise_share = 1 - power(signal).sum(axis=1) + _MODEL_NOISE_SHARE
    # Each source starts from the observation that those so far explain least, for its noise.
    rest, likeness = signal, []
    for _ in range(rank):
        seed = int((power(rest).sum(axis=1) / noise_share).argmax())
        likeness.append(power(signal @ _unit(signal[seed]).conj()))
        direction = _unit(rest[seed])
        rest = rest - np.outer(rest @ direction.conj(), direction)
    return np.asarray(np.argmax(likeness, axis=0))


def _unit(vector: Complexes) -> Complexes:
    return vector / (np.linalg.norm(vector) or 1.0)
