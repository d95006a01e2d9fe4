"""Weighs looks against one another: their say, who disagrees, and whether the air has changed.

Log-likelihoods are (looks, airs), in single precision.
"""

from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, log_sum
from ductwatch.solver.refined.tuning import Tuning

_CALIBRATED_SOURCES = 5.0
_MOST_SURPRISE = 5.0  # one odd look can speak no louder than this for a change
_SOURCE_CHANGE_EVIDENCE = 1.0


@dataclass(frozen=True)
class Consensus:
    log_likelihood: Floats  # (airs,), tempered, and hardly moved by a stray source
    stray: Floats  # for each source, the probability that it sees other air
    stray_floors: Floats  # for each source, what that possibility gives it however it fits


def tempered(weights: Floats, sources: Integers, tuning: Tuning) -> Floats:
    """What each look's log-likelihood is multiplied by, from its weight for novelty and age."""
    # Looks from one source share its height and its path, so no source can outvote by talking.
    each = weights * np.maximum(np.bincount(sources, weights), 1)[sources] ** (
        tuning.growth_power - 1
    )
    shared = crowding(len(set(sources.tolist())), tuning)
    return np.asarray(each * shared / tuning.temperature, np.float32)


def crowding(sources: int, tuning: Tuning) -> float:
    """What each source counts for among so many, since the model's error is common to all."""
    return float(max(sources / _CALIBRATED_SOURCES, 1.0) ** (tuning.growth_power - 1))


def by_source(log_likelihood: Floats, weights: Floats, sources: Integers) -> Floats:
    membership = np.unique(sources)[:, None] == sources
    return np.asarray((membership * weights).astype(np.float32) @ log_likelihood)


def find_consensus(source_log_likelihood: Floats, log_prior: Floats, tuning: Tuning) -> Consensus:
    stray_odds = np.float32(tuning.stray_odds)
    evidence = log_sum(source_log_likelihood + log_prior)[:, None]
    # The ceiling matters only for kinds that the prior rules out.
    support = np.exp(np.clip(source_log_likelihood - evidence, -40, 40)) + stray_odds
    total = np.log(support).sum(axis=0)
    log_posterior = total + log_prior
    posterior = np.exp(np.maximum(log_posterior - log_sum(log_posterior), -60))
    return Consensus(total, (stray_odds / support) @ posterior, evidence[:, 0] + np.log(stray_odds))


def find_change(
    log_likelihood: Floats,
    weights: Floats,
    sources: Integers,
    log_prior: Floats,
    voters: int,
    tuning: Tuning,
) -> int | None:
    """For looks in order of time: the first after a change of air, if there was one.

    Most of the `voters`, the sources being heard, must each prefer the new air. One alone is more
    likely to be a stray.
    """
    if len(log_likelihood) < 3:
        return None
    ratios = log_likelihood * (weights[:, None] / tuning.temperature).astype(np.float32)
    ratios -= log_sum(ratios + log_prior)[:, None]
    np.maximum(ratios, -_MOST_SURPRISE, out=ratios)
    before = ratios.cumsum(axis=0)
    after = before[-1] - before[:-1]
    evidence_before = log_sum(before + log_prior)
    evidence_after = log_sum(after + log_prior)
    gains = evidence_before[:-1] + evidence_after - evidence_before[-1]
    last = int(gains.argmax())
    if gains[last] < tuning.change_evidence:
        return None
    new = slice(last + 1, None)
    own = by_source(ratios[new], np.ones(len(sources[new])), sources[new])
    in_old_air = log_sum(own + before[last] + log_prior) - evidence_before[last]
    in_new_air = evidence_after[last] - log_sum(after[last] - own + log_prior)
    convinced = int((in_new_air - in_old_air > _SOURCE_CHANGE_EVIDENCE).sum())
    return last + 1 if 2 * convinced > voters else None
