"""Settings of the path from frame to update."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ductwatch.adapters.messages.frame import CHANNELS
from ductwatch.adapters.messages.update import Estimator, Kind
from ductwatch.daemon.config.values import Section
from ductwatch.solver.estimation.bands import Options
from ductwatch.solver.estimation.levels import MAX_LEVEL_AGE_S
from ductwatch.solver.physics import STANDARD_SLOPE_M_UNITS_PER_M
from ductwatch.solver.profiles import Span, Trilinear
from ductwatch.solver.pursuit.algorithm2 import PAPER_WEIGHTS, Weights
from ductwatch.solver.refined.odds import MOST_LAYER_CHANCE


def _span(least: float, most: float) -> AfterValidator:
    def check(span: Span) -> Span:
        if not least <= span[0] < span[1] <= most:
            raise ValueError(f"must be [low, high] with {least:g} <= low < high <= {most:g}")
        return span

    return AfterValidator(check)


class ArraySettings(Section):
    heights_m: tuple[Annotated[float, Field(gt=0, le=100)], ...] | None = Field(
        None,
        min_length=CHANNELS[0],
        max_length=CHANNELS[1],
        description="Element heights above the waterline, for frames that carry none.",
    )
    phase_groups: tuple[Annotated[int, Field(ge=-(2**63), lt=2**63)], ...] | None = Field(
        None,
        min_length=CHANNELS[0],
        max_length=CHANNELS[1],
        description="Each element's receiver, for frames that do not say. Only elements with the "
        "same number share a phase. If unset, all do.",
    )
    gains_file: Path | None = Field(
        None, description="Table of complex element gains, from `ductwatch calibrate`."
    )
    draught_change_m: float = Field(
        0.0,
        ge=-20,
        le=20,
        description="How much deeper the ship lies than when the heights were measured.",
    )

    @model_validator(mode="after")
    def _one_group_each(self) -> Self:
        if self.heights_m and self.phase_groups and len(self.heights_m) != len(self.phase_groups):
            raise ValueError(
                f"phase_groups lists {len(self.phase_groups)} elements, "
                f"and heights_m {len(self.heights_m)}"
            )
        return self


class WindowSettings(Section):
    max_age_s: float = Field(
        180.0, gt=0, le=86_400, description="Frames older than this leave the window."
    )
    max_looks: int = Field(
        24, ge=1, le=512, description="The most looks in the window, shared fairly among sources."
    )
    max_level_age_s: float = Field(
        MAX_LEVEL_AGE_S,
        ge=10,
        le=86_400,
        description="Levels older than this leave the window. They are stale after a tenth of it.",
    )
    stale_after_s: float = Field(
        15.0,
        gt=0,
        description="The estimate is withdrawn after this long without frames or signal.",
    )


class BoundsSettings(Section):
    base_m: Annotated[Span, _span(0, 150)] = Field(
        Trilinear.base_m,
        description="The allowed range of the base of the paper's duct.",
    )
    thickness_m: Annotated[Span, _span(0, 100)] = Field(
        Trilinear.thickness_m, description="The allowed range of its thickness."
    )
    deficit_m_units: Annotated[Span, _span(0, 100)] = Field(
        Trilinear.deficit_m_units, description="The allowed range of the drop in M across it."
    )
    slope_m_units_per_m: Annotated[Span, _span(-0.5, 0.5)] | None = Field(
        None, description="The allowed range of the slope below it. If unset, the slope is 0.118."
    )
    evaporation_height_m: Annotated[Span, _span(0.5, 60)] = Field(
        Options.evaporation_height_m,
        description="The allowed range of the evaporation duct's height.",
    )

    @property
    def trilinear(self) -> Trilinear:
        slope = self.slope_m_units_per_m or STANDARD_SLOPE_M_UNITS_PER_M
        return Trilinear(self.base_m, self.thickness_m, self.deficit_m_units, slope)


class PursuitSettings(Section):
    paper_weights: bool = Field(
        False,
        description="Use the paper's own alpha and beta in Algorithm 2.",
        json_schema_extra={"retired": True},
    )
    alpha: float | None = Field(
        None, gt=0, description="Algorithm 2's penalty on the modes' amplitudes. If unset, 0.006."
    )
    beta: float | None = Field(
        None,
        ge=0,
        description="Its penalty on the number of modes. If unset, it follows the noise.",
    )
    noise_level: float | None = Field(
        None,
        ge=0,
        le=3,
        description="The ratio of noise to signal that Algorithm 1 assumes. If unset, it is "
        "measured.",
    )

    @property
    def weights(self) -> Weights:
        given = self.model_dump(include={"alpha", "beta"}, exclude_none=True)
        return replace(PAPER_WEIGHTS if self.paper_weights else Weights(), **given)


class RefinedSettings(Section):
    layer_chance: float = Field(
        Options.layer_chance,
        ge=0.01,
        le=MOST_LAYER_CHANCE,
        description="How often these waters have a duct under a trapping layer: 0.15 worldwide, "
        "and about 0.5 in the Persian Gulf.",
    )
    source_range_m: Annotated[Span, _span(5e3, 300e3)] = Field(
        Options.source_range_m,
        description="Where a transmitter of unknown range may be. The middle is likeliest.",
    )
    source_height_m: Annotated[Span, _span(1, 100)] = Field(
        Options.source_height_m,
        description="The same for a transmitter of unknown height.",
    )
    range_error_m: float = Field(
        Options.range_error_m, ge=0, description="Rms error of a reported range."
    )
    source_height_error_m: float = Field(
        Options.source_height_error_m, ge=0, description="Rms error of a reported source height."
    )
    max_atlases: int = Field(
        3, ge=1, le=8, description="The most bands whose atlases are in memory at once."
    )


def _split_commas(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return [part.strip().lower() for part in value.split(",") if part.strip()]


class EstimationSettings(Section):
    no_receiver: bool = Field(
        False, description="The ship has no radio, so the estimate from its weather is `ok`."
    )
    estimator: Estimator = Field("refined", description="The estimator whose result is published.")
    kinds: Annotated[tuple[Kind, ...], BeforeValidator(_split_commas)] = Field(
        ("trilinear", "evaporation", "none"),
        min_length=1,
        description="The kinds of duct that `refined` may consider.",
    )
    draws: int = Field(
        0,
        ge=0,
        le=200,
        description="How many profiles `profile.draws` holds. If 0, the daemon still gives 19.",
    )
    cache_dir: Path | None = Field(
        None,
        description="Where atlases are kept. If unset, `$CACHE_DIRECTORY` or the user's cache "
        "folder.",
    )
    array: ArraySettings = ArraySettings()
    window: WindowSettings = WindowSettings()
    bounds: BoundsSettings = BoundsSettings()
    pursuit: PursuitSettings = PursuitSettings()
    refined: RefinedSettings = RefinedSettings()

    @model_validator(mode="after")
    def _check_weather_can_answer(self) -> Self:
        if self.no_receiver and (obstacle := self.weather_obstacle):
            raise ValueError(f"with no_receiver the estimate is the weather's; {obstacle}")
        return self

    @property
    def weather_obstacle(self) -> str | None:
        """What keeps these settings from an estimate by the weather alone."""
        if self.estimator != "refined":
            return "that takes the estimator refined"
        return "that takes other kinds beside trilinear" if self.options.prior.paper_only else None

    @property
    def options(self) -> Options:
        """These settings as the solver takes them."""
        return Options(
            estimator=self.estimator,
            paper=self.bounds.trilinear,
            kinds=self.kinds,
            evaporation_height_m=self.bounds.evaporation_height_m,
            layer_chance=self.refined.layer_chance,
            source_range_m=self.refined.source_range_m,
            source_height_m=self.refined.source_height_m,
            range_error_m=self.refined.range_error_m,
            source_height_error_m=self.refined.source_height_error_m,
            weights=self.pursuit.weights,
            noise_level=self.pursuit.noise_level,
        )
