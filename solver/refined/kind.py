"""Which kind of duct to publish, so that it follows the air and does not flicker."""

import math
from collections.abc import Mapping

_NONE_ODDS = 2.0  # a duct is declared only when it is twice as likely as none
# A rival gains ground for as long as it leads by more than the first odds, and the faster the more
# it leads. With a lead of four it takes a minute, which outlasts one unlucky search.
_TIED_ODDS, _PROOF_NAT_S = 1.5, 60.0
_PLAIN_ODDS = 100.0  # these need no time
_SEARCH_WAIT_S = 15.0  # the longest that a change of kind waits for a search to bear it out
_LEAST_CHANCE = 1e-9


class PublishedKind:
    def __init__(self) -> None:
        self._kind = ""
        self._rival_nat_s = 0.0
        self._chosen_s = self._settled_s = -math.inf

    def doubt(self) -> None:
        """The air has changed. The first looks at it say little, so a rival gets only a start."""
        self._rival_nat_s = max(self._rival_nat_s, _PROOF_NAT_S / 2)

    def choose(self, chances: Mapping[str, float], now_s: float, *, provisional: bool) -> str:
        """Always one of `chances`. They are `provisional` while a new search is wanted."""
        passed_s, self._chosen_s = now_s - self._chosen_s, now_s
        if not provisional:
            self._settled_s = now_s
        odds = {kind: c * (_NONE_ODDS if kind == "none" else 1) for kind, c in chances.items()}
        best = max(odds, key=odds.__getitem__)
        if self._kind in odds:
            rival = max((own for kind, own in odds.items() if kind != self._kind), default=0.0)
            lead = max(rival, _LEAST_CHANCE) / max(odds[self._kind], _LEAST_CHANCE)
            gained = passed_s * math.log(min(lead, _PLAIN_ODDS) / _TIED_ODDS)
            self._rival_nat_s = max(self._rival_nat_s + gained, 0.0)
            proved = lead > _PLAIN_ODDS or self._rival_nat_s > _PROOF_NAT_S
            if not proved or (provisional and now_s - self._settled_s < _SEARCH_WAIT_S):
                return self._kind
        self._kind, self._rival_nat_s = best, 0.0
        return best
