"""Settings of the ship's own radar or radio."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ductwatch.daemon.config.section import Section
from ductwatch.solver.propagation.coverage import Threshold
from ductwatch.solver.propagation.loss import Radio, View
from ductwatch.solver.propagation.parabolic import Antenna
from ductwatch.solver.propagation.seawater import Polarisation

# The grid grows with frequency times height. This keeps a diagram within some tens of MB.
_MAX_HERTZ_METRES = 10e9 * 1500


def _spelt_out(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return {"h": "horizontal", "v": "vertical"}.get(value.strip().lower(), value)


class RadioSettings(Section):
    frequency_hz: float = Field(
        3.05e9, ge=100e6, le=20e9, description="Frequency of the ship's own radar or radio."
    )
    antenna_height_m: float = Field(
        25.0, ge=1, le=200, description="Height of its antenna above the sea."
    )
    beamwidth_deg: float = Field(
        20.0, ge=0.5, le=180, description="Its vertical beamwidth, between the half-power points."
    )
    elevation_deg: float = Field(0.0, ge=-10, le=10, description="Upward tilt of its beam.")
    polarisation: Annotated[Polarisation, BeforeValidator(_spelt_out)] = Field(
        "horizontal", description="`horizontal` or `vertical`."
    )
    free_space_range_m: float = Field(
        50e3,
        ge=1e3,
        le=1e8,
        description="Range at which it would just see its target, or be heard, in free space.",
    )
    target_height_m: float = Field(
        10.0, ge=0.5, description="Height of the target whose range is stated in words."
    )
    max_range_m: float = Field(100e3, ge=5e3, le=400e3, description="Width of the diagram.")
    max_height_m: float = Field(300.0, ge=20, le=3000, description="Height of the diagram.")

    @model_validator(mode="after")
    def _check_view(self) -> Self:
        if max(self.antenna_height_m, self.target_height_m) > self.max_height_m:
            raise ValueError("max_height_m must be at least antenna_height_m and target_height_m")
        most_m = _MAX_HERTZ_METRES / self.frequency_hz
        if self.max_height_m > most_m:
            raise ValueError(f"max_height_m may be at most {most_m // 1:g} at this frequency_hz")
        return self

    @property
    def radio(self) -> Radio:
        antenna = Antenna(self.antenna_height_m, self.elevation_deg, self.beamwidth_deg)
        return Radio(self.frequency_hz, antenna, self.polarisation)

    @property
    def view(self) -> View:
        return View(self.max_range_m, self.max_height_m, self.target_height_m)

    @property
    def threshold(self) -> Threshold:
        return Threshold(self.radio, self.view, self.free_space_range_m)


class CoverageSettings(Section):
    coverage: RadioSettings = RadioSettings()
