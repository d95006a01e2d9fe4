"""Where the pulses are: in a stretch of a stream, or in a capture that a trigger made."""

import math
from typing import NamedTuple

import numpy as np

from ductwatch.adapters.stream.background import Background, finite, noise_spread, quantile
from ductwatch.solver.arrays import Complexes, Flags, Floats, Integers, power

QUIET_SAMPLES = 4  # on each side of a pulse in its frame; fewer between two bursts join them

# A signal that is on for more of the time than the rest of this is continuous. The own radar's
# clutter may last longer, so beside a very loud pulse half of the time is enough.
_QUIET_SHARE, _CLUTTERED_QUIET_SHARE = 0.7, 0.45
_CLUTTERING_RATIO = 300.0  # over the noise; 25 dB
_EDGE_SHARE = 1 / 3  # of the way from the noise to the threshold; a burst lasts while above it
_CORE_SHARE = 0.1  # of the peak; a pulse that trails clutter lasts while above it
_SIDE_PLACES = np.arange(48) / 48
# Whatever surrounds a burst may be a noise-like signal, whose peaks must not pass for pulses.
_SIDE_RATIO = 40.0
# A crackle in one channel is no pulse. A small array cannot ask for three, since it has nulls.
_FEWEST_ELEMENTS = (2, 3)
_RAISED_RATIO, _RAISED_SHARE = 2.5, 0.03  # over their noise, and of the loudest element

_END_SAMPLES = 3  # at one end of a capture, which give its noise
_CAPTURE_RATIO, _CAPTURE_EDGE_RATIO = 8.0, 3.5  # over that noise
_MODULATION_RATIO = 200.0  # over what the rest of the capture holds of the burst's own field


class Bursts(NamedTuple):
    starts: Integers
    stops: Integers

    def where(self, chosen: Flags) -> "Bursts":
        return Bursts(self.starts[chosen], self.stops[chosen])

    def rows(self) -> tuple[Integers, Integers]:
        """The samples of all bursts in turn, and where in that list each burst begins."""
        lengths = self.stops - self.starts
        firsts = np.cumsum(lengths) - lengths
        return np.arange(lengths.sum()) + np.repeat(self.starts - firsts, lengths), firsts

    def covered(self, count: int, margin: int = 0) -> Flags:
        flags = np.zeros(count, bool)
        widened = Bursts(
            np.maximum(self.starts - margin, 0), np.minimum(self.stops + margin, count)
        )
        flags[widened.rows()[0]] = True
        return flags


class Found(NamedTuple):
    pulses: Bursts
    loud: Flags | None  # the samples of pulses and of their clutter
    background: Background
    cluttered: bool


@np.errstate(all="ignore")
def search_stretch(samples: Complexes, longest: int, reach: int, cluttered: bool) -> Found:
    """Bursts of up to `longest` samples that stand out from the `reach` samples on each side."""
    count, elements = samples.shape
    quiet_share = _CLUTTERED_QUIET_SHARE if cluttered else _QUIET_SHARE
    background = Background(samples, quiet_share)
    loudness = background.loudness(samples)
    # Whitened noise has a gamma distribution, and passes this once in over 10^12 samples.
    # Magnitudes have half the shape, and twice the scale.
    shape, scale = elements * background.parts / 2, 2 / background.parts
    threshold = scale * (1.15 * shape + 8 * math.sqrt(shape) + 25)
    runs, peaks = _runs(loudness, elements + _EDGE_SHARE * (threshold - elements), threshold)
    if not len(peaks):
        return Found(runs, None, background, False)
    starts, stops = bursts = _without_clutter(runs, loudness, longest)
    before = (starts - 1)[:, None] - np.minimum(starts, reach)[:, None] * _SIDE_PLACES
    after = stops[:, None] + np.minimum(count - stops, reach)[:, None] * _SIDE_PLACES
    sides = loudness.take(np.array([before, after], int), mode="clip")
    noise = scale * (1.07 * shape + 1.2 * math.sqrt(shape))  # the most that the quantile reaches
    excess = np.maximum(quantile(sides, quiet_share).max(axis=0) - noise, 0)
    chosen = (stops - starts <= longest) & (peaks > threshold + _SIDE_RATIO * excess)
    chosen &= (starts > 0) & (stops < count)
    if chosen.any():
        chosen[chosen] = _widespread(samples, bursts.where(chosen), background)
    loud = runs.covered(count, QUIET_SAMPLES) if chosen.any() else None
    cluttered = bool((peaks[chosen] > _CLUTTERING_RATIO * elements).any())
    return Found(bursts.where(chosen), loud, background, cluttered)


@np.errstate(all="ignore")
def search_capture(samples: Complexes, longest: int) -> Bursts:
    """A pulse may fill nearly all of a capture, so only the quieter end tells its noise."""
    count, elements = samples.shape
    values = finite(samples)
    # Without the loudest quarter of the elements, which may howl or crackle.
    loudness = np.sort(power(values))[:, : elements - elements // 4].sum(axis=1)
    ends = sorted([loudness[:_END_SAMPLES].mean(), loudness[-_END_SAMPLES:].mean()])
    spread = noise_spread(2 * elements)
    edge, least = spread * _CAPTURE_EDGE_RATIO, spread * _CAPTURE_RATIO
    noise = sum(ends) / 2 if ends[1] < edge * ends[0] else ends[0]
    bursts, peaks = _runs(loudness, edge * noise, least * noise)
    quiet = ~bursts.covered(count)
    if not len(peaks) or quiet.sum() < _END_SAMPLES:
        return bursts.where(np.zeros(len(peaks), bool))
    # Where a modulated signal is weak it still has its field, as the noise beside a pulse has not.
    rest = values[quiet] - values[quiet].mean(axis=0)
    phases = np.exp(1j * np.angle(values[loudness.argmax()]))
    rest /= np.sqrt(power(rest).mean(axis=0)) + 1e-300
    shared = power(rest @ phases.conj()).mean() / elements**2
    starts, stops = bursts = _without_clutter(bursts, loudness, longest)
    chosen = stops - starts <= longest
    if shared > min(3, (elements + 1) / 2) / elements:  # noise gives 1 / elements, and a field 1
        chosen &= peaks > _MODULATION_RATIO * loudness[quiet].mean()
    return bursts.where(chosen)


def _runs(loudness: Floats, edge: float, threshold: float) -> tuple[Bursts, Floats]:
    """The runs above `edge` that reach `threshold`, and their peaks."""
    above = np.flatnonzero(loudness > edge)
    if not len(above):
        return Bursts(above, above), loudness[:0]
    levels = loudness[above]
    opens = np.diff(above, prepend=-1 - QUIET_SAMPLES) > QUIET_SAMPLES
    firsts = np.flatnonzero(opens)
    peaks = np.maximum.reduceat(levels, firsts)
    # Noise passes `edge` now and then, and must not move a pulse's ends.
    sure = levels >= np.minimum(peaks / 2, threshold)[np.cumsum(opens) - 1]
    starts = np.minimum.reduceat(np.where(sure, above, len(loudness)), firsts)
    stops = np.maximum.reduceat(above * sure, firsts) + 1
    high = peaks > threshold
    return Bursts(starts, stops).where(high), peaks[high]


def _without_clutter(runs: Bursts, loudness: Floats, longest: int) -> Bursts:
    """Of a run that is too long for a pulse, only the loudest part."""
    starts, stops = runs.starts.copy(), runs.stops.copy()
    for run in np.flatnonzero(stops - starts > longest):
        levels = loudness[starts[run] : stops[run]]
        core = starts[run] + np.flatnonzero(levels >= _CORE_SHARE * levels.max())
        starts[run], stops[run] = core[0], core[-1] + 1
    return Bursts(starts, stops)


def _widespread(samples: Complexes, bursts: Bursts, background: Background) -> Flags:
    """Whether several elements hear each burst."""
    rows, firsts = bursts.rows()
    energies = np.add.reduceat(power(background.novelty(samples[rows])), firsts)
    fewest = min(np.clip(samples.shape[1] // 2, *_FEWEST_ELEMENTS), samples.shape[1])
    least, most = np.sort(energies)[:, [-fewest, -1]].T
    lengths = bursts.stops - bursts.starts
    return np.asarray(least > np.maximum(_RAISED_RATIO * lengths, _RAISED_SHARE * most))
