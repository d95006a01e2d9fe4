"""Weighs sources against one another: their say, who disagrees, and whether the air has changed."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ductwatch.solver.arrays import Floats, Integers, log_sum, shares_of
from ductwatch.solver.refined.evidence import Fit, Term, add_up
from ductwatch.solver.refined.tuning import Tuning

STRAY_CHANCE = 0.75  # at which a source is called one; a noisy look can reach even odds
_CALIBRATED_SOURCES = 5.0
_MOST_SURPRISE = 5.0  # one odd observation can speak no louder than this for a change
_SOURCE_CHANGE_EVIDENCE = 1.0


@dataclass(frozen=True)
class Consensus:
    log_likelihood: Floats  # (airs,), tempered, and hardly moved by a stray source
    stray: dict[Hashable, float]  # for each source, the probability that it sees other air
    stray_floors: dict[Hashable, float]  # what that possibility gives it however it fits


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


def find_consensus(
    terms: Sequence[Term], fits: Sequence[Fit], log_prior: Floats, tuning: Tuning
) -> Consensus:
    floors = _floors(terms, fits, log_prior, math.log(tuning.stray_odds))
    tally = add_up(terms, fits, floors)
    total = tally.total()
    return Consensus(total, tally.strays(shares_of(total + log_prior)), floors)


def find_change(
    terms: Sequence[Term], fits: Sequence[Fit], log_prior: Floats, voters: int, tuning: Tuning
) -> int | None:
    """For observations in order of time: the first after a change of air, if there was one.

    Most of the `voters`, the sources being heard, must each prefer the new air. One alone is more
    likely to be a stray.
    """
    if len(terms) < 3:
        return None
    singly = [term._replace(source=number) for number, term in enumerate(terms)]
    tally = add_up(singly, fits, _floors(singly, fits, log_prior, -_MOST_SURPRISE))
    earlier = np.tri(len(terms), dtype=bool)
    before, after = (log_sum(tally.total(side) + log_prior) for side in (earlier, ~earlier[:-1]))
    gains = before[:-1] + after - before[-1]
    last = int(gains.argmax())
    if gains[last] < tuning.change_evidence:
        return None
    old, sources = earlier[last], dict.fromkeys(term.source for term in terms[last + 1 :])
    own = np.array([[term.source == source for term in terms] for source in sources]) & ~old
    in_old_air = log_sum(tally.total(old | own) + log_prior) - before[last]
    in_new_air = after[last] - log_sum(tally.total(~old & ~own) + log_prior)
    convinced = int((in_new_air - in_old_air > _SOURCE_CHANGE_EVIDENCE).sum())
    return last + 1 if 2 * convinced > voters else None


def _floors(
    terms: Sequence[Term], fits: Sequence[Fit], log_prior: Floats, log_odds: float
) -> dict[Hashable, float]:
    """A source that tells of other air fits as well as it does in any air that the prior has."""
    floors = {
        source: own + log_odds for source, own in add_up(terms, fits).alone(log_prior).items()
    }
    pairs = zip(terms, fits, strict=True)
    return floors | {t.source: fit.stray_floor for t, fit in pairs if fit.stray_floor is not None}
