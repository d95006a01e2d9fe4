"""A band is one array at one frequency: the unit for which tables and atlases are kept."""

import math
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from ductwatch.solver.arrays import Floats
from ductwatch.solver.looks.conditioning import Conditioner
from ductwatch.solver.looks.elements import ElementMonitor
from ductwatch.solver.looks.flatness import is_tall
from ductwatch.solver.physics import vertical_wavenumber_per_m
from ductwatch.solver.profiles import Family, Span, Trilinear
from ductwatch.solver.pursuit.algorithm2 import Weights
from ductwatch.solver.pursuit.subspace import ModalArray
from ductwatch.solver.radars.aperture import shows_lean
from ductwatch.solver.refined.atlas import AtlasRequest, AtlasSpec, Place
from ductwatch.solver.refined.fields import STEEP_RAY_M_UNITS, Paths, mast_depth_m_units
from ductwatch.solver.refined.odds import LAYER_CHANCE, Prior
from ductwatch.solver.refined.screen import Shades
from ductwatch.solver.refined.shapes import KINDS

# The heights' bytes, the phase groups, and whether the samples are magnitudes.
ArrayKey = tuple[bytes, tuple[int, ...] | None, bool]

MAX_BANDS = 8
BAND_SHARE = 0.015  # a carrier this far from the band's own reads the deficit wrong by 3 %
_MOST_LEVEL_CHANNELS = 8  # with more, the shape of the magnitudes tells enough by itself
_TOP_STEP_M = 4.0  # arrays of about the same height share an atlas
_LOWEST_M = 0.01


@dataclass(frozen=True)
class Options:
    """What an estimate assumes. The daemon's settings take their defaults from here."""

    estimator: Literal["alg1", "alg2", "refined"] = "refined"
    paper: Trilinear = field(default_factory=Trilinear)  # the bounds of the paper's duct
    kinds: tuple[str, ...] = KINDS
    evaporation_height_m: Span = (2.0, 60.0)
    layer_chance: float = LAYER_CHANCE
    source_range_m: Span = (15e3, 85e3)  # of sources that do not say where they are
    source_height_m: Span = (5.0, 42.0)
    range_error_m: float = 100.0  # rms, of sources that do
    source_height_error_m: float = 0.3
    weights: Weights = field(default_factory=Weights)  # for Algorithm 2
    noise_level: float | None = None  # for Algorithm 1; None measures it

    @property
    def prior(self) -> Prior:
        return Prior(self.paper, self.kinds, self.evaporation_height_m, self.layer_chance)

    @property
    def any_air(self) -> Prior:
        """For judging the instruments, where neither settings nor climate may take sides."""
        return Prior(self.paper, layer_chance=0.5)

    def place(self, range_m: float, height_m: float, range_doubt: float = 0.0) -> Place:
        # One and the same NaN, so that places that are equally unknown compare equal.
        range_m, height_m = (math.nan if math.isnan(each) else each for each in (range_m, height_m))
        doubt = 0.0 if math.isnan(range_m) else range_doubt
        return Place(range_m, height_m, self.range_error_m, self.source_height_error_m, doubt)

    def atlas_spec(self, frequency_hz: float, array_top_m: float, *, fine: bool) -> AtlasSpec:
        top_m = _TOP_STEP_M * math.ceil(array_top_m / _TOP_STEP_M)
        paths = Paths(frequency_hz, top_m, self.paper, self.source_range_m, self.source_height_m)
        return AtlasSpec(paths, fine)


def band_frequency_hz(carrier_hz: float) -> float:
    """Three digits, so that a carrier that wanders finds the same stored atlas at every start."""
    return float(f"{carrier_hz:.2e}")


def submerged(listed_m: Floats, draught_change_m: float) -> Floats:
    """The elements' heights at rest, on a ship that lies this much deeper."""
    return np.asarray(np.maximum(listed_m - draught_change_m, _LOWEST_M))


@lru_cache(MAX_BANDS)
def _modal_array(family: Family, frequency_hz: float, heights_m: tuple[float, ...]) -> ModalArray:
    """Shared, so that inverting many recordings builds Algorithm 2's guard once."""
    return ModalArray(family, frequency_hz, np.array(heights_m))


class ReceivingArray:
    """Its bands share what is learnt of its faulty elements."""

    def __init__(
        self,
        listed_m: Floats,
        draught_change_m: float = 0.0,
        phase_groups: tuple[int, ...] | None = None,
        *,
        magnitudes: bool = False,
    ) -> None:
        self.listed_m = listed_m.copy()
        self.phase_groups, self.magnitudes = phase_groups, magnitudes
        self.key = listed_m.tobytes(), phase_groups, magnitudes  # quick to compare with a frame's
        self.heights_m = submerged(listed_m, draught_change_m)
        self.lowest_m = float(self.heights_m.min())
        self.monitor = ElementMonitor(len(listed_m))


@dataclass(frozen=True, eq=False)
class Findings:
    """The flaws that one band's looks show just now."""

    bend_m: tuple[float, float] = (0.0, 0.0)  # of the top element: forward, and to starboard
    steps_m: tuple[float, ...] = ()  # the heights of steps of phase that were not declared
    shade_top_m: float | None = None  # below which some sources are shaded
    bend_covariance: Floats | None = None
    shades: Shades | None = None


NO_FINDINGS = Findings()


class Band:
    def __init__(
        self, array: ReceivingArray, frequency_hz: float, options: Options, *, adrift: bool = False
    ) -> None:
        """Frames are `adrift` if they have attitude and no bearing. Where the array cannot find
        one, the lean scrambles their phases, so they get a band of their own, of magnitudes."""
        self.array, self._adrift = array, adrift
        self._shows_lean = shows_lean(array.heights_m, array.phase_groups, frequency_hz)
        apart = adrift and not self._shows_lean
        self._groups = tuple(range(len(array.heights_m))) if apart else array.phase_groups
        self.frequency_hz = frequency_hz
        self.findings = NO_FINDINGS
        self._paper = options.paper
        elements = len(array.heights_m)
        self.coherent = not array.magnitudes and self._groups is None and elements > 1
        self.phased = self.coherent or (elements > 1 and self.conditioner.phased)  # or magnitudes
        # Whether each channel counts as a plain antenna, for a radar.
        self.gives_levels = not self.phased and elements <= _MOST_LEVEL_CHANNELS
        self.gives_levels &= options.estimator == "refined" or elements == 1
        top_m, heights_m = float(array.heights_m.max()), tuple(array.heights_m.tolist())
        self.fine, self.coarse = (
            AtlasRequest(options.atlas_spec(frequency_hz, top_m, fine=fine), heights_m, self.phased)
            for fine in (True, False)
        )

    def takes(self, *, adrift: bool) -> bool:
        return self._shows_lean or adrift == self._adrift or self.array.magnitudes

    @cached_property
    def _depth_m_units(self) -> float:
        return mast_depth_m_units(self._paper) - STEEP_RAY_M_UNITS

    @cached_property
    def conditioner(self) -> Conditioner:
        array, depth_m_units = self.array, self._depth_m_units + STEEP_RAY_M_UNITS
        return Conditioner(
            self.frequency_hz,
            array.heights_m,
            depth_m_units,
            self._groups,
            magnitudes=array.magnitudes,
        )

    @cached_property
    def shows_modes(self) -> bool:
        """Whether the paper's algorithms can run, which tell modes apart by their shapes."""
        return self.phased and self.conditioner.smooth.many and is_tall(self.array.heights_m)

    @cached_property
    def modal(self) -> ModalArray:
        return _modal_array(self._paper, self.frequency_hz, self.fine.heights_m)

    @cached_property
    def spacing_m(self) -> tuple[float, float]:
        """The array's mean spacing, and the widest that samples the deepest duct's field."""
        heights_m = self.array.heights_m
        widest_m = math.pi / vertical_wavenumber_per_m(self.frequency_hz, self._depth_m_units)
        return float(np.ptp(heights_m)) / max(len(heights_m) - 1, 1), widest_m
