"""Weighs looks against one another: their say, who disagrees, and whether the air has changed.

Log-likelihoods are (looks, profiles), in single precision.
"""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Floats, Integers

# Log-likelihoods are divided by this, since the model is never quite right. It is what made 90 %
# intervals hold the truth nine times in ten, on our own draws with five looks.
TEMPERATURE = 1.8
_CALIBRATED_LOOKS = 5.0
# Model error is common to all looks, so beyond that their weight grows only as this power.
_GROWTH_POWER = 0.75
_STRAY_ODDS = 0.01  # that a source's path runs through other air than the rest
_MOST_SURPRISE = 5.0  # one odd look can speak no louder than this for a change
_CHANGE_EVIDENCE = 5.0  # found 68 of 70 random fronts, and none in 7 hours of slow drift
_SOURCE_CHANGE_EVIDENCE = 1.0


@dataclass(frozen=True)
class Consensus:
    log_likelihood: Floats  # (profiles,), tempered, and hardly moved by a stray source
    stray: Floats  # for each source, the probability that it sees other air


def log_sum(log_values: Floats) -> Floats:
    """Along the last axis. SciPy's takes five times as long."""
    peak = log_values.max(axis=-1, keepdims=True)
    # The floor keeps the exponential out of the slow subnormal numbers.
    return np.asarray(
        np.log(np.exp(np.maximum(log_values - peak, -60)).sum(axis=-1)) + peak[..., 0]
    )


def tempered(weights: Floats, sources: Integers) -> Floats:
    """What each look's log-likelihood is multiplied by, from its weight for novelty and age."""
    # Looks from one source share its height and its path, so no source can outvote by talking.
    each = weights * np.maximum(np.bincount(sources, weights), 1)[sources] ** (_GROWTH_POWER - 1)
    crowding = max(len(set(sources.tolist())) / _CALIBRATED_LOOKS, 1.0) ** (_GROWTH_POWER - 1)
    return np.asarray(each * crowding / TEMPERATURE, np.float32)


def by_source(log_likelihood: Floats, weights: Floats, sources: Integers) -> Floats:
    membership = np.unique(sources)[:, None] == sources
    return np.asarray((membership * weights).astype(np.float32) @ log_likelihood)


def find_consensus(source_log_likelihood: Floats, log_prior: Floats) -> Consensus:
    evidence = log_sum(source_log_likelihood + log_prior)[:, None]
    # The ceiling matters only for kinds that the prior rules out.
    support = np.exp(np.clip(source_log_likelihood - evidence, -40, 40)) + np.float32(_STRAY_ODDS)
    total = np.log(support).sum(axis=0)
    log_posterior = total + log_prior
    posterior = np.exp(np.maximum(log_posterior - log_sum(log_posterior), -60))
    return Consensus(total, (np.float32(_STRAY_ODDS) / support) @ posterior)


def find_change(
    log_likelihood: Floats, weights: Floats, sources: Integers, log_prior: Floats, voters: int
) -> int | None:
    """For looks in order of time: the first after a change of air, if there was one.

    Most of the `voters`, the sources being heard, must each prefer the new air. One alone is more
    likely to be a stray.
    """
    if len(log_likelihood) < 3:
        return None
    ratios = log_likelihood * (weights[:, None] / TEMPERATURE).astype(np.float32)
    ratios -= log_sum(ratios + log_prior)[:, None]
    np.maximum(ratios, -_MOST_SURPRISE, out=ratios)
    before = ratios.cumsum(axis=0)
    after = before[-1] - before[:-1]
    evidence_before = log_sum(before + log_prior)
    evidence_after = log_sum(after + log_prior)
    gains = evidence_before[:-1] + evidence_after - evidence_before[-1]
    last = int(gains.argmax())
    if gains[last] < _CHANGE_EVIDENCE:
        return None
    new = slice(last + 1, None)
    own = by_source(ratios[new], np.ones(len(sources[new])), sources[new])
    in_old_air = log_sum(own + before[last] + log_prior) - evidence_before[last]
    in_new_air = evidence_after[last] - log_sum(after[last] - own + log_prior)
    convinced = int((in_new_air - in_old_air > _SOURCE_CHANGE_EVIDENCE).sum())
    return last + 1 if 2 * convinced > voters else None
