"""Makes each frame's snapshot look as if a still, healthy array had taken it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ductwatch.solver.arrays import Complexes, Flags, Floats, Rows, power, unit_rows
from ductwatch.solver.looks.elements import ElementMonitor, field_evidence, noise_evidence
from ductwatch.solver.looks.groups import PhaseGroups
from ductwatch.solver.looks.leans import Bends, Leans
from ductwatch.solver.looks.magnitudes import magnitude_snapshots
from ductwatch.solver.looks.offsets import SteadyOffsets, centred, has_offset
from ductwatch.solver.looks.smoothness import Analysis, SmoothFields
from ductwatch.solver.looks.snapshots import Snapshots, take_snapshots

HEAVE_STEP_M = 0.5  # frames are treated together when their heaves round to the same multiple
_KEPT_HEAVES = 16
_SUSPECT_NOISE_SHARE = 0.2  # a field that looks this noisy may only be leaning
_LEAN_EVIDENCE = 6.0  # a lean is believed when it explains the field this much better
_LEAN_SEARCH_COST = 3.0  # the logarithm of the number of distinct leans that were open to it
_JOIN_SEARCH_COST = 2.0  # and of distinct phases, for each group
_CLEAR_SIGNAL_EVIDENCE = 3.0  # noise reaches this in under one frame of twenty
_TINY = 1e-30


@dataclass(frozen=True)
class Motion(Rows):
    upright: Floats  # the height that a metre of mast reaches
    heave_m: Floats
    lean: Floats  # as the motion sensor gave it, scaled to the band's frequency
    expected_lean: Floats  # what the sensor is known to miss
    corrections: Complexes  # (frames, elements): what undoes the mounting, on this bearing


@dataclass(frozen=True)
class CorrectedSnapshots(Rows):
    fields: Complexes  # unit norm, at the rest heights, less the sensor's lean
    noise_share: Floats
    evidence: Floats  # for a signal against noise
    level_db: Floats
    total_db: Floats  # with the snapshot's noise, so that no signal in it can be louder
    unmoved: Complexes  # unit norm, as the elements heard it, and zero on faulty ones
    sensed_lean: Floats
    heave_m: Floats


class Conditioner:
    """For one array at one frequency. If it is not `phased`, its snapshots are magnitudes."""

    def __init__(
        self,
        frequency_hz: float,
        heights_m: Floats,
        depth_m_units: float,
        phase_groups: tuple[int, ...] | None = None,
        *,
        magnitudes: bool = False,
    ) -> None:
        self.frequency_hz, self.heights_m, self._magnitudes = frequency_hz, heights_m, magnitudes
        groups = PhaseGroups(phase_groups, heights_m) if phase_groups else None
        self.phased = not magnitudes and (
            groups is None or groups.joinable(SmoothFields(frequency_hz, heights_m, depth_m_units))
        )
        self.groups = groups if self.phased else None
        depth_m_units *= 1 if self.phased else 4  # a magnitude varies twice as fast as its field
        self._smooth_at = lru_cache(_KEPT_HEAVES)(
            lambda heave_m: SmoothFields(frequency_hz, heights_m + heave_m, depth_m_units)
        )
        self.smooth: SmoothFields = self._smooth_at(0.0)
        self.leans = Leans(frequency_hz, heights_m, self.smooth.steepest_per_m)
        self.bends = Bends(frequency_hz, heights_m)
        self.offsets = SteadyOffsets(heights_m, self.least_roughness)

    def take_snapshots(self, samples: Complexes, usable: Flags) -> Snapshots:
        """Of (frames, samples, elements)."""
        if self._magnitudes:
            return magnitude_snapshots(samples, usable, self.heights_m)
        if self.phased:
            return take_snapshots(samples, usable)
        if samples.shape[1] == 1:
            return magnitude_snapshots(np.abs(samples).astype(np.complex64), usable, self.heights_m)
        snapshots = take_snapshots(samples, usable)
        return replace(snapshots, fields=np.abs(snapshots.fields) + 0j)

    def condition(
        self, samples: Complexes, motion: Motion, monitor: ElementMonitor
    ) -> CorrectedSnapshots:
        """Take (frames, samples, elements) of like heave, and tell the monitor what they show."""
        usable = monitor.usable
        snapshots = self.take_snapshots(samples, usable)
        offset = np.zeros(len(samples), bool)
        if not self._magnitudes:
            offset = has_offset(samples, snapshots, usable, self.heights_m, self.least_roughness)
        if not offset.any():
            return self._condition(samples, snapshots, motion, monitor)
        rows = np.flatnonzero(offset), np.flatnonzero(~offset)
        parts = [
            self._condition(each, self.take_snapshots(each, monitor.usable), motion[own], monitor)
            for own, each in zip(rows, (centred(samples[offset]), samples[~offset]), strict=True)
            if len(own)
        ]
        return CorrectedSnapshots.joined(parts)[np.argsort(np.concatenate(rows))]

    def _condition(
        self, samples: Complexes, snapshots: Snapshots, motion: Motion, monitor: ElementMonitor
    ) -> CorrectedSnapshots:
        heave_m = HEAVE_STEP_M * round(float(motion.heave_m[0]) / HEAVE_STEP_M)
        smooth = self._smooth_at(heave_m)
        usable = monitor.usable
        while True:
            if usable is not monitor.usable:
                usable = monitor.usable
                snapshots = self.take_snapshots(samples, usable)
            evidence = noise_evidence(snapshots, usable)
            if monitor.convict_worst(evidence):
                continue
            sensed = snapshots.fields * motion.corrections * self.leans.removal(motion.lean)
            leans = self.find_leans(unit_rows(sensed * usable), motion.expected_lean, heave_m)
            removal = self.leans.removal(leans)
            upright = sensed * removal if self.phased else np.abs(sensed) + 0j
            whole = self.groups.joined(upright, smooth, usable) if self.groups else upright
            heard, level = _filled(whole, usable, smooth)
            analysis = smooth.analyse(level)
            if smooth.many:
                evidence += _judge_elements(snapshots, heard, level, analysis, smooth)
            if not monitor.convict_worst(evidence):
                break
        monitor.keep(evidence, len(samples))

        shift_m = (self.heights_m - motion.heave_m[:, None]) / motion.upright[:, None]
        shift_m -= self.heights_m
        if shift_m.any():
            level = _shifted(level, analysis, smooth, self.heights_m + heave_m, shift_m)
        measured = snapshots.spare_samples > 0
        noise_share = snapshots.noise_share if measured else analysis.noise_share
        smoothness = analysis.evidence - _LEAN_SEARCH_COST * (leans != motion.expected_lean)
        evidence = (
            np.logaddexp(smoothness, snapshots.evidence) - np.log(2) if measured else smoothness
        )
        unmoved = snapshots.fields * usable
        if not self.phased:  # even the magnitudes of noise are smooth
            evidence = snapshots.evidence
        elif self.groups:
            # Joining makes noise smoother too.
            smoothness = smoothness - _JOIN_SEARCH_COST * (len(self.groups.members) - 1)
            evidence = snapshots.evidence if measured else smoothness
            unmoved = unmoved * np.exp(1j * np.angle(whole * upright.conj()))
        total = power(snapshots.fields[:, usable]).mean(axis=1) / samples.shape[1]
        total_db = 10 * np.log10(total + _TINY) + 20 * np.log10(snapshots.scale)
        return CorrectedSnapshots(
            level * removal.conj(),
            noise_share,
            evidence,
            total_db + 10 * np.log10(1 - 0.999 * noise_share),
            total_db,
            unit_rows(unmoved),
            motion.lean,
            motion.heave_m,
        )

    def shifted(self, fields: Complexes, shift_m: Floats) -> Complexes:
        """Upright fields as they are that much higher up."""
        return _shifted(fields, self.analyse(fields), self.smooth, self.heights_m, shift_m)

    def find_leans(
        self,
        fields: Complexes,
        expected: Floats,
        heave_m: float = 0.0,
        groups: PhaseGroups | None = None,
    ) -> Floats:
        """The expected leans, but for fields that plainly have another. `groups` replace those
        that are declared."""
        smooth, groups = self._smooth_at(heave_m), groups or self.groups
        if not (self.phased and smooth.many):
            return expected
        before = _analysed(fields * self.leans.removal(expected), smooth, groups)
        suspects = np.flatnonzero(before.noise_share > _SUSPECT_NOISE_SHARE)
        if not len(suspects):
            return expected
        rough = self.leans.rough(fields[suspects], groups.members if groups else None)
        after = _analysed(fields[suspects] * self.leans.removal(rough), smooth, groups)
        better = after.evidence > np.maximum(before.evidence[suspects], 0) + _LEAN_EVIDENCE
        leans = expected.copy()
        leans[suspects[better]] = rough[better]
        return leans

    def analyse(self, fields: Complexes) -> Analysis:
        """Of upright fields of unit norm, at the heights of rest."""
        return self.smooth.analyse(fields)

    def roughness(self, field: Complexes) -> float:
        """The share of an upright field that no smooth field explains: noise and all else."""
        return float(self.analyse(field[None]).noise_share[0])

    def least_roughness(self, fields: Complexes) -> Floats:
        """The same for fields of any size, each at the lean that suits it best."""
        units = unit_rows(fields / (np.abs(fields).max(axis=1, keepdims=True) + 1e-300))
        upright = units * self.leans.removal(self.find_leans(units, np.zeros(len(units))))
        return _analysed(upright, self.smooth, self.groups).noise_share


def _analysed(fields: Complexes, smooth: SmoothFields, groups: PhaseGroups | None) -> Analysis:
    every = np.ones(fields.shape[1], bool)
    return smooth.analyse(groups.joined(fields, smooth, every) if groups else fields)


def _shifted(
    fields: Complexes, analysis: Analysis, smooth: SmoothFields, from_m: Floats, shift_m: Floats
) -> Complexes:
    """Only the smooth part moves. The rest stays, so that noise and misfit still show."""
    here_m = np.broadcast_to(from_m, fields.shape)
    return unit_rows(
        fields + (smooth.read(analysis, here_m + shift_m) - smooth.read(analysis, here_m))
    )


def _filled(heard: Complexes, usable: Flags, smooth: SmoothFields) -> tuple[Complexes, Complexes]:
    """What was heard, and the same with faulty elements replaced, scaled to make that a unit."""
    filled = heard
    if not usable.all():
        filled = heard.copy()
        filled[:, ~usable] = heard[:, usable] @ smooth.filler(usable)
    norms = np.sqrt(power(filled).sum(axis=1, keepdims=True) + _TINY)
    return heard / norms, filled / norms


def _judge_elements(
    snapshots: Snapshots,
    heard: Complexes,
    level: Complexes,
    analysis: Analysis,
    smooth: SmoothFields,
) -> Floats:
    predicted, variance = smooth.predict_each(level, analysis)
    return field_evidence(
        heard,
        predicted,
        variance,
        analysis.element_variance,
        clear=analysis.evidence > _CLEAR_SIGNAL_EVIDENCE,
        howls=not snapshots.spare_samples,
    )
