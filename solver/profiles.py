"""Families of refractivity profiles M(z), each described by a few bounded parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ductwatch.solver.arrays import Flags, Floats, Numbers
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M, SURFACE_M_UNITS
from ductwatch.solver.refractivity import trapping_layers

_THINNEST_M = 1e-6  # stands in for a layer of no thickness

Profile = Callable[[Floats], Floats]
"""M-units at the given heights in metres."""

Span = tuple[float, float]


class Family(ABC):
    """A parametrisation. A new one names its bounds and says where its knots lie.

    Subclasses are frozen dataclasses, since tables built for a family are cached by its value.
    """

    kind: ClassVar[str]

    @property
    @abstractmethod
    def bounds(self) -> dict[str, Span]:
        """The range of each free parameter, in the order of the parameter vector."""

    @abstractmethod
    def knots(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        """Heights and M - M(0) at the corners, from the sea to the top of the trapping layer.

        `parameters` is (..., free). It may be complex, which is how exact derivatives are taken,
        so use only analytic functions here.
        """

    def m_units(self, parameters: ArrayLike, height_m: Floats) -> Floats:
        """M for parameters (..., free) at each height, with the standard slope above the knots."""
        knot_m, knot_m_units = (part.real for part in self.knots(np.asarray(parameters, float)))
        depth_m = np.maximum(np.diff(knot_m), _THINNEST_M)[..., None]
        climbed = np.clip((height_m - knot_m[..., :-1, None]) / depth_m, 0, 1)
        within = (np.diff(knot_m_units)[..., None, :] @ climbed)[..., 0, :]
        above = STANDARD_SLOPE_M_UNITS_PER_M * np.maximum(height_m - knot_m[..., -1:], 0)
        return np.asarray(SURFACE_M_UNITS + within + above)

    def profile(self, *parameters: float) -> Profile:
        return partial(self.m_units, parameters)

    def describe(self, parameters: Floats) -> dict[str, Floats]:
        """The quantities to report, free or derived, for parameters (..., free)."""
        return {name: parameters[..., index] for index, name in enumerate(self.bounds)}

    def min_trapped_frequency_hz(self, parameters: Floats) -> float | None:
        """None where nothing is trapped at any frequency. The cut-off is gradual."""
        knot_m, knot_m_units = (part.real for part in self.knots(parameters))
        rising_m = knot_m + _THINNEST_M * np.arange(len(knot_m))
        layers = trapping_layers(rising_m, np.round(knot_m_units, 6))
        return min((layer.min_trapped_frequency_hz for layer in layers), default=None)

    @property
    def lower(self) -> Floats:
        return np.array([low for low, _ in self.bounds.values()])

    @property
    def upper(self) -> Floats:
        return np.array([high for _, high in self.bounds.values()])

    def from_unit(self, unit: Floats) -> Floats:
        """Parameters at a point of the unit cube that the bounds span."""
        return self.lower + unit * (self.upper - self.lower)

    def to_unit(self, parameters: ArrayLike) -> Floats:
        return np.clip((np.asarray(parameters) - self.lower) / (self.upper - self.lower), 0, 1)

    def near_bounds(self, parameters: Floats, margin: float) -> Flags:
        """Which lie within this share of a bound that could be wider, which a zero could not."""
        unit = self.to_unit(parameters)
        return np.asarray((unit >= 1 - margin) | ((unit <= margin) & (self.lower != 0)))

    def corners(self) -> Floats:
        """Parameters at every corner of the bounds."""
        axes = len(self.bounds)
        return self.from_unit(np.indices([2] * axes, float).reshape(axes, -1).T)

    def extent(self) -> tuple[float, float]:
        """The highest top, in metres, and the widest range of M that the bounds allow."""
        knot_m, knot_m_units = self.knots(self.corners())
        return float(knot_m.real.max()), float(np.ptp(knot_m_units.real, axis=-1).max())


@dataclass(frozen=True)
class Trilinear(Family):
    """The paper's duct: a mixed layer, a trapping layer, then the standard atmosphere."""

    kind: ClassVar[str] = "trilinear"
    base_m: Span = (0.0, 30.0)
    thickness_m: Span = (0.0, 30.0)
    deficit_m_units: Span = (0.0, 50.0)
    slope_m_units_per_m: Span | float = STANDARD_SLOPE_M_UNITS_PER_M  # a span frees it

    @property
    def bounds(self) -> dict[str, Span]:
        return {name: span for name, span in vars(self).items() if isinstance(span, tuple)}

    def knots(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        base_m = parameters[..., 0]
        heights_m = np.zeros((*base_m.shape, 3), parameters.dtype)
        m_units = np.zeros_like(heights_m)
        heights_m[..., 1] = base_m
        heights_m[..., 2] = base_m + parameters[..., 1]
        m_units[..., 1] = self._slope(parameters) * base_m
        m_units[..., 2] = m_units[..., 1] - parameters[..., 2]
        return heights_m, m_units

    def describe(self, parameters: Floats) -> dict[str, Floats]:
        top_m = parameters[..., 0] + parameters[..., 1]
        slope = np.broadcast_to(np.asarray(self._slope(parameters), float), top_m.shape)
        return super().describe(parameters) | {"top_m": top_m, "slope_m_units_per_m": slope}

    def _slope(self, parameters: Numbers) -> Numbers | float:
        slope = self.slope_m_units_per_m
        return parameters[..., 3] if isinstance(slope, tuple) else slope


@dataclass(frozen=True)
class Evaporation(Family):
    """The log-linear profile of a neutrally stable surface layer."""

    kind: ClassVar[str] = "evaporation"
    GRADIENT_M_UNITS_PER_M: ClassVar[float] = 0.125
    ROUGHNESS_M: ClassVar[float] = 1.5e-4
    evaporation_height_m: Span = (2.0, 40.0)

    @property
    def bounds(self) -> dict[str, Span]:
        return {"evaporation_height_m": self.evaporation_height_m}

    def knots(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        heights_m = parameters * np.linspace(0, 1, 25) ** 3  # crowded where the curve bends
        return heights_m, self._change_m_units(parameters, heights_m)

    def m_units(self, parameters: ArrayLike, height_m: Floats) -> Floats:
        return SURFACE_M_UNITS + self._change_m_units(np.asarray(parameters, float), height_m).real

    def min_trapped_frequency_hz(self, parameters: Floats) -> float:
        # The first mode's phase integral. The rule for straight layers would count the steep drop
        # in the lowest metre, which traps nothing.
        return float(3.9e11 * parameters[0] ** -1.5)

    def _change_m_units(self, duct_height_m: Numbers, height_m: Numbers) -> Numbers:
        drying_m = duct_height_m * np.log(1 + height_m / self.ROUGHNESS_M)
        return np.asarray(self.GRADIENT_M_UNITS_PER_M * (height_m - drying_m))


@dataclass(frozen=True)
class NoDuct(Family):
    """M rises at one rate, near the standard one, at every height."""

    kind: ClassVar[str] = "none"
    gradient_m_units_per_m: Span = (0.078, 0.158)  # up to the 0.157 of an earth with no air

    @property
    def bounds(self) -> dict[str, Span]:
        return {"gradient_m_units_per_m": self.gradient_m_units_per_m}

    def knots(self, parameters: Numbers) -> tuple[Numbers, Numbers]:
        surface = np.zeros((*parameters.shape[:-1], 2), parameters.dtype)
        return surface, surface

    def m_units(self, parameters: ArrayLike, height_m: Floats) -> Floats:
        return SURFACE_M_UNITS + np.asarray(parameters, float) * height_m

    def describe(self, parameters: Floats) -> dict[str, Floats]:
        return {}


def standard_atmosphere(height_m: Floats) -> Floats:
    return SURFACE_M_UNITS + STANDARD_SLOPE_M_UNITS_PER_M * height_m


def tabulated(height_m: ArrayLike, m_units: ArrayLike) -> Profile:
    """Straight lines between rising heights, and the standard slope beyond both ends."""
    known_m, known_m_units = np.asarray(height_m, float), np.asarray(m_units, float)

    def profile(at_m: Floats) -> Floats:
        beyond_m = at_m - np.clip(at_m, known_m[0], known_m[-1])
        within = np.interp(at_m, known_m, known_m_units)
        return np.asarray(within + STANDARD_SLOPE_M_UNITS_PER_M * beyond_m)

    return profile
