"""Whether the window deserves an estimate, and what an operator should be told about it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ductwatch.adapters.messages.update import SourceState, Status
from ductwatch.daemon.pipeline.answers import Answer
from ductwatch.daemon.pipeline.channels import Channel
from ductwatch.daemon.pipeline.refining import Refined
from ductwatch.daemon.pipeline.sighting import MOST_LEFTOVER_LEAN
from ductwatch.daemon.pipeline.weighing import Survey, sighting
from ductwatch.daemon.pipeline.window import Source
from ductwatch.solver.arrays import Floats

Trouble = Literal["misfit", "leaning", "stray"]
_NOTABLE_LEAN = math.radians(0.15)  # twice what an ordinary sensor leaves
_MOST_DOUBT = 0.45
_VAGUE_TOP_RATIO = 2.5  # between the ends of the interval
_SHOWN_PROBABILITY = 0.8
_LAYER_SHOWN = "The data show a trapping layer, but not how high it is"
_LAYER_POSSIBLE = "There may be a trapping layer, but the data do not show how high"
_SENSOR_NAMES = {
    "air_c": "air thermometer",
    "sea_c": "sea thermometer",
    "humidity_percent": "hygrometer",
    "wind_m_per_s": "anemometer",
}


@dataclass(frozen=True)
class Refusal:
    status: Status
    reason: str


WAITING = Refusal(
    "waiting",
    "No frames have arrived yet; check that the receiver is on and its endpoint is right.",
)
NO_SIGNAL = Refusal(
    "no_signal",
    "The frames hold only noise; check that a transmitter is on and that the receiver is tuned.",
)
_MISFIT = Refusal(
    "poor_fit",
    "No profile explains the signal; check the array's calibration, the order of its elements and "
    "their heights, and look for interference.",
)
_DISAGREEMENT = Refusal(
    "poor_fit",
    "The sources disagree about the air, as near a front or a coast; wait, or use sources on one "
    "bearing, and if it lasts check the array's calibration.",
)
_BROKEN_ARRAY = Refusal(
    "poor_fit", "Over a third of the array's elements are faulty; repair those that are listed."
)
_NO_ATTITUDE = Refusal(
    "poor_fit",
    "The data show that the array is moving or leaning, but no attitude and bearing arrive; check "
    "the motion sensor's feed and the list of transmitters.",
)
_WRONG_ATTITUDE = Refusal(
    "poor_fit",
    "The data show motion that the reported attitude does not explain; check the signs and delay "
    "of the motion sensor, and the bearings.",
)
TAU_NOT_REACHED = Refusal(
    "poor_fit",
    "Algorithm 1 never reached tau; check pursuit.noise_level and the array's calibration.",
)
STANDING_IN = (
    "The atlas is not ready, so Algorithm 2 answers; it always finds a duct, and gives no interval."
)
_STRAY = (
    "No one profile explains every source, so the estimate leaves out those that are set aside; "
    "the air on their bearings may differ."
)
_ODD_LEVELS = (
    "The received levels do not fit the air that the fields show, and may have misled the "
    "estimate; check unit_dbm, and each transmitter's eirp_dbm and range."
)
_UNEXPLAINED = (
    "No air that the estimator knows explains these signals well, so the estimate and its "
    "intervals may be wrong; check the array's calibration, and take a sounding if you can."
)


def stale(silence_s: float) -> Refusal:
    reason = f"No usable frame has come for {silence_s:.0f} s; check the receiver and its link."
    return Refusal("stale", reason)


class Verdict:
    """Sources vote with their newest looks, so that a fault shows as soon as it begins."""

    def __init__(self, heard: list[Source], survey: Survey, misalignment: Floats) -> None:
        self._heard = heard
        self._survey = survey
        self._leftover: dict[Source, float] = {}
        self.troubles: dict[Source, Trouble] = {}
        for source in heard:
            newest = sighting(max(source.looks, key=lambda held: held.last_s))
            if newest.misfit:
                self.troubles[source] = "misfit"
            elif newest.usable:
                self._leftover[source] = newest.leftover_lean(misalignment)
                if self._leftover[source] > MOST_LEFTOVER_LEAN:
                    self.troubles[source] = "leaning"
        for source in survey.strays:
            self.troubles.setdefault(source, "stray")

    def acquit(self, sources: set[Source]) -> None:
        """These fit the same air as the rest after all, now that they have been weighed in full."""
        self.troubles = {s: t for s, t in self.troubles.items() if t != "stray" or s not in sources}

    @property
    def oriented(self) -> bool:
        return bool(self._heard) and all(source.oriented for source in self._heard)

    @cached_property
    def leftover_lean(self) -> float:
        """Over the sources in use, or if there is no estimate over all."""
        kept = [
            lean for s, lean in self._leftover.items() if self.refusal or s not in self.troubles
        ]
        return float(np.sqrt(np.mean(np.square(kept)))) if kept else 0.0

    @cached_property
    def refusal(self) -> Refusal | None:
        if any(source.channel.array.monitor.overwhelmed for source in self._heard):
            return _BROKEN_ARRAY
        troubles = list(self.troubles.values())
        sound = [source for source in self._leftover if source not in self.troubles]
        leaning = [source for source, trouble in self.troubles.items() if trouble == "leaning"]
        # The ship moves as a whole, so two sources that lean tell of all.
        if len(troubles) > len(sound) or len(leaning) >= max(2, len(self._leftover) / 3):
            worst = max(sorted(troubles), key=troubles.count)
            if worst == "leaning":
                return _WRONG_ATTITUDE if all(s.oriented for s in leaning) else _NO_ATTITUDE
            return _MISFIT if worst == "misfit" else _DISAGREEMENT
        if not sound:
            return NO_SIGNAL
        return _DISAGREEMENT if len(sound) > 2 and self._survey.doubt > _MOST_DOUBT else None

    def state(self, source: Source, *, has_atlas: bool) -> SourceState:
        if source in self.troubles:
            return "set_aside"
        if source not in self._leftover:
            return "no_signal"
        return "used" if has_atlas else "no_atlas"

    def warnings(self) -> list[str]:
        if self.refusal:
            return []
        warnings = []
        if self.leftover_lean >= _NOTABLE_LEAN:
            remedy = "check its signs and delay" if self.oriented else "connect one"
            lean_deg = math.degrees(self.leftover_lean)
            warnings.append(
                f"The array leans by {lean_deg:.1f} degrees that no motion sensor explains; "
                f"{remedy}."
            )
        if "stray" in self.troubles.values():
            warnings.append(_STRAY)
        return warnings


def reach_warnings(answer: Answer, channels: list[Channel]) -> list[str]:
    """Of ducts that the bounds or the array's height may hide part of."""
    duct, warnings = answer.duct, []
    if duct["at_bounds"]:
        names = ", ".join(f"bounds.{name}" for name in duct["at_bounds"])
        warnings.append(f"The estimate presses against {names}; the truth may lie beyond.")
    array_top_m = max((float(c.array.heights_m.max()) for c in channels), default=math.inf)
    if answer.knows_deep_layers and duct["interval"] and "top_m" in duct["interval"]:
        low_m, high_m = duct["interval"]["top_m"]
        if high_m > max(_VAGUE_TOP_RATIO * low_m, array_top_m):
            shown = (duct["probability"] or {}).get("trilinear", 0) >= _SHOWN_PROBABILITY
            opening = _LAYER_SHOWN if shown else _LAYER_POSSIBLE
            warnings.append(
                f"{opening}: its top may lie anywhere from {low_m:.0f} to {high_m:.0f} m."
            )
    elif (duct["top_m"] or 0) > array_top_m:
        warnings.append(
            "The duct's top lies above the array, so it is inferred and not seen; "
            "a duct deeper than the bounds allow can look the same."
        )
    return warnings


def evidence_warnings(refined: Refined) -> list[str]:
    """Of evidence that the estimate does not explain."""
    warnings = [_UNEXPLAINED] * refined.unexplained + [_ODD_LEVELS] * refined.levels_unexplained
    if suspects := [f"the {_SENSOR_NAMES[key]} ({key})" for key in refined.weather_suspects]:
        sensors = ", or else ".join(suspects)
        warnings.append(
            f"The array contradicts the ship's weather, which is set aside; check {sensors}."
        )
    return warnings


def spacing_warnings(channels: list[Channel]) -> list[str]:
    return [
        f"Elements {c.spacing_m[0]:.2f} m apart are too coarse for {c.frequency_hz / 1e9:g} GHz: "
        f"the deepest ducts need {c.spacing_m[1]:.2f} m or less."
        for c in channels
        if c.spacing_m[0] > c.spacing_m[1]
    ]
