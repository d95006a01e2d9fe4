"""The true air, and how it changes with time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ductwatch.solver.air.weather import WeatherReading
from ductwatch.solver.arrays import Floats
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M
from ductwatch.solver.profiles import (
    Evaporation,
    Family,
    NoDuct,
    Profile,
    Trilinear,
    standard_atmosphere,
)

AIR_STEP_S = 10.0  # drifting air holds still for this long, so that its fields can be reused


@dataclass(frozen=True, eq=False)
class Air:
    """The profile at the ship. `parameters` has the names that an update's `duct` uses."""

    profile: Profile
    top_m: float = 0.0  # of the duct, which the solver's grid must clear
    kind: str = "table"
    parameters: dict[str, float] = field(default_factory=dict)
    far: Profile | None = None  # 80 km away; M moves linearly from one to the other
    wave_rms_m: float = 0.0  # of the sea under it
    cn2: float = 0.0  # its turbulence at 10 m, in m^(-2/3)
    reading: WeatherReading | None = None  # what faultless instruments on the ship would read

    def __post_init__(self) -> None:
        for name in ("wave_rms_m", "cn2"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be a finite number, 0 or more")

    @property
    def ideal(self) -> bool:
        """Whether it is as in the paper: still, the same everywhere, and over a calm sea."""
        return not (self.far or self.wave_rms_m or self.cn2 or self.reading)

    def changing_by(self, share: float) -> "Air":
        """With a departure from standard air that is greater by `share` 80 km away."""

        def far(height_m: Floats) -> Floats:
            return (1 + share) * self.profile(height_m) - share * standard_atmosphere(height_m)

        return replace(self, far=far if share else None)

    @classmethod
    def of(cls, family: Family, *parameters: float) -> "Air":
        values = np.array(parameters, float)
        described = {name: float(value) for name, value in family.describe(values).items()}
        top_m = float(family.knots(values)[0].real.max())
        return cls(family.profile(*parameters), top_m, family.kind, described)

    @classmethod
    def trilinear(cls, base_m: float, thickness_m: float, deficit_m_units: float) -> "Air":
        return cls.of(Trilinear(), base_m, thickness_m, deficit_m_units)

    @classmethod
    def evaporation(cls, height_m: float) -> "Air":
        return cls.of(Evaporation(), height_m)

    @classmethod
    def standard(cls) -> "Air":
        return cls.of(NoDuct(), STANDARD_SLOPE_M_UNITS_PER_M)


Weather = Air | Callable[[float], Air]
"""Steady air, or the air at a time in seconds. Fields are reused while it is the same object."""


def air_at(weather: Weather, at_s: float) -> Air:
    return weather if isinstance(weather, Air) else weather(at_s)


def changing(
    family: Family, path: Callable[[float], Floats], step_s: float = AIR_STEP_S
) -> Weather:
    """A profile whose parameters at each time are `path(at_s)`."""

    @lru_cache(maxsize=4)
    def air(parameters: tuple[float, ...]) -> Air:
        return Air.of(family, *parameters)

    return lambda at_s: air(tuple(path(math.floor(at_s / step_s) * step_s)))


def drift(
    family: Family,
    first: tuple[float, ...],
    last: tuple[float, ...],
    duration_s: float,
    step_s: float = AIR_STEP_S,
) -> Weather:
    """Parameters that move evenly from `first` to `last`, and then stay."""
    change = np.subtract(last, first)
    return changing(family, lambda at_s: first + min(at_s / duration_s, 1) * change, step_s)


def wander(
    family: Family, centre: tuple[float, ...], share: float, period_s: float, step_s: float
) -> Weather:
    """Parameters that swing for ever about `centre`, by `share` of it, each at its own pace."""
    paces = 2 * math.pi / period_s * np.array([1.0, -0.73, 0.59, -0.41])[: len(centre)]
    return changing(
        family, lambda at_s: np.array(centre) * (1 + share * np.sin(paces * at_s)), step_s
    )


def altered(weather: Weather, alter: Callable[[Air], Air]) -> Weather:
    """The same weather with each of its airs passed through `alter`, once."""
    once = lru_cache(maxsize=4)(alter)
    return lambda at_s: once(air_at(weather, at_s))


def front(before: Weather, after: Weather, at_s: float) -> Weather:
    """One weather gives way to another at once."""
    return lambda now_s: air_at(before if now_s < at_s else after, now_s)
