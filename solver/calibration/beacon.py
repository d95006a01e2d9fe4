"""Gains from a beacon, on a mast that does not lean quite as the motion sensor says.

A lean toward the beacon turns the phases in proportion to height: a tenth of a degree is 55 degrees
rms on 30 m at 3 GHz. What changes from frame to frame is fitted and removed. What stays would pass
for a slope in the gains. Only two things tell those apart: a lean changes with the beacon's
bearing, and cables that agree with one another have no slope.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import i0e

from ductwatch.solver.arrays import Complexes, Floats, log_sum, power, shares_of, unit_rows
from ductwatch.solver.looks.calibration import (
    BEACON_DOUBT,
    BLOCKS,
    WORST_USABLE_ERROR_DEG,
    Calibration,
    calibrate,
)
from ductwatch.solver.looks.leans import Leans

_BY_EYE = math.radians(0.5)  # rms, the lean of a mast that was set up by eye and level
_BIAS_OVER_JITTER = 2.0  # a sensor's standing error is seldom more than this times its noise
_AGREEMENTS = np.geomspace(0.1, 3000, 16)  # von Mises's, from unrelated cables to one degree rms
_SLOPES = 2001
_PASSES = 3
_UNREFUTED = 0.25  # the chance that is left to a mast that stands as the sensor says


@dataclass(frozen=True)
class BeaconCalibration(Calibration):
    slope_error_deg: float = 0.0  # what the mast's unknown lean adds to the errors, rms
    lean_assumed: bool = False  # nothing could check it, so the mast is taken to stand as reported
    degrees_per_lean_deg: float = 0.0  # of phase, rms
    range_error_deg: float = 0.0  # rms, if the range is wrong by BEACON_DOUBT; not in `error_deg`
    only_lean_is_unknown: bool = False  # but for that, it would be acceptable


def calibrate_on_beacon(
    responses: Complexes,
    fields: Complexes,
    places: Floats,
    frequency_hz: float,
    heights_m: Floats,
) -> BeaconCalibration:
    """`fields` holds each frame's `beacon_fields`, and `places` its bearing_deg and range_m."""
    leans = Leans(frequency_hz, heights_m, 1.0)
    per_radian = leans.wavenumber_per_m * (heights_m - heights_m.mean())
    missed = _missed_leans(responses, fields[:, 0], leans, per_radian)
    found = calibrate(responses * leans.removal(missed), fields[:, 0], fields[:, 1])
    bearings = np.radians(places[:, 0])
    facing = np.column_stack([np.cos(bearings), np.sin(bearings)])
    slope, error, assumed = _standing_slope(found, missed, facing, per_radian)
    added_deg = np.degrees(error * abs(per_radian))
    # The wavefront's curve, which no frame can check.
    curve = leans.wavenumber_per_m * heights_m**2 / (2 * places[:, 1].mean())
    gains = found.gains * np.exp(1j * slope * per_radian)
    whole = BeaconCalibration.of(gains, np.hypot(found.error_deg, added_deg), found.explained)
    return replace(
        whole,
        only_lean_is_unknown=found.acceptable and not whole.acceptable,
        slope_error_deg=math.degrees(error * per_radian.std()),
        lean_assumed=assumed,
        degrees_per_lean_deg=float(per_radian.std()),
        range_error_deg=math.degrees(BEACON_DOUBT * curve.std()),
    )


def _missed_leans(
    responses: Complexes, expected: Complexes, leans: Leans, per_radian: Floats
) -> Floats:
    """Each frame's, about their mean."""
    even = responses / np.sqrt(power(responses).mean(axis=0) + 1e-300)
    seen = unit_rows(even * expected.conj())
    pattern = seen[power(even).sum(axis=1).argmax()]
    for _ in range(_PASSES):
        missed = leans.compare(seen, pattern)[1]
        upright = seen * leans.removal(missed)
        upright *= np.exp(-1j * np.angle(upright @ pattern.conj()))[:, None]
        pattern = unit_rows(upright.sum(axis=0))
    # The search is only good to a degree of phase; one step of Newton's finishes it.
    products = upright * pattern.conj()
    weights = abs(products) + 1e-30
    about = per_radian - (weights @ per_radian / weights.sum(axis=1))[:, None]
    missed += (products.imag * about).sum(axis=1) / (weights * about**2).sum(axis=1)
    return np.asarray(missed - missed.mean())


def _standing_slope(
    found: Calibration, missed: Floats, facing: Floats, per_radian: Floats
) -> tuple[float, float, bool]:
    """The slope that the gains lack, as a lean; its error; and whether it is only assumed."""
    design = np.column_stack([np.ones(len(missed)), facing])
    left = missed - design @ np.linalg.lstsq(design, missed)[0]
    jitter = float(left.std()) + 1e-8
    # Errors that last for many frames average out more slowly.
    lasting = sum(part.sum() ** 2 / len(part) for part in np.array_split(left, BLOCKS))
    noise = max(jitter**2, lasting / (BLOCKS - design.shape[1]))
    phases = np.angle(found.gains[found.usable])
    trials, log_weights = [], []
    for spread in (_BIAS_OVER_JITTER * jitter, _BY_EYE):
        mean, error, evidence = _slope_from_bearings(missed, design, noise, spread)
        deviates = np.linspace(-5, 5, _SLOPES)
        trials.append(mean + error * deviates)
        turned = phases + np.outer(trials[-1], per_radian[found.usable])
        log_weights.append(evidence - deviates**2 / 2 + _agreement(turned))
    slopes, weights = np.array(trials), shares_of(np.ravel(log_weights)).reshape(2, -1)
    slope, error = _moments(slopes, weights)
    unknown = np.degrees(error * abs(per_radian).max()) > WORST_USABLE_ERROR_DEG
    if unknown and weights[0].sum() > _UNREFUTED:
        return *_moments(slopes[0], weights[0]), True
    return slope, error, False


def _slope_from_bearings(
    missed: Floats, design: Floats, noise: float, spread: float
) -> tuple[float, float, float]:
    """Its mean, error and log evidence, if the mast is off by `spread` in roll and in pitch."""
    rows = np.vstack([design / math.sqrt(noise), np.eye(3)[1:] / spread])
    wanted = np.append(missed / math.sqrt(noise), [0, 0])
    left, strengths, right = np.linalg.svd(rows, full_matrices=False)
    best = right.T @ (left.T @ wanted / strengths)
    evidence = -power(wanted - rows @ best).sum() / 2 - np.log(strengths).sum() - 2 * np.log(spread)
    return float(best[0]), float(np.linalg.norm(right[:, 0] / strengths)), float(evidence)


def _agreement(phases: Floats) -> Floats:
    """How much likelier each row is if cables may agree, to any degree, than if they do not."""
    length, count = abs(np.exp(1j * phases).sum(axis=1))[:, None], phases.shape[1]
    scaled = np.log(i0e(_AGREEMENTS * length)) - count * np.log(i0e(_AGREEMENTS))
    agreeing = log_sum(scaled + _AGREEMENTS * (length - count)) - math.log(len(_AGREEMENTS))
    return np.asarray(np.logaddexp(agreeing, 0.0))


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))
