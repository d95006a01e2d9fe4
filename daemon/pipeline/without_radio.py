"""All that the ship observes besides its array, and the estimate from that alone."""

from ductwatch.adapters.messages.update import Fallback
from ductwatch.daemon.pipeline.build_update import DuctReport, refined_report
from ductwatch.daemon.pipeline.weather import CurrentWeather, ShipWeather
from ductwatch.daemon.pipeline.weather_status import standing_alone
from ductwatch.solver.estimation.refinement import refine_without_radio
from ductwatch.solver.refined.evidence import Observation
from ductwatch.solver.refined.odds import Prior


class WithoutRadio:
    def __init__(self, *, ages: bool) -> None:
        """If nothing `ages`, the last weather stands, however long ago it was."""
        self.weather = ShipWeather()
        self._ages = ages
        self._made_from: object = None
        self._report: DuctReport | None = None

    def current_weather(self, now_s: float) -> CurrentWeather | None:
        return self.weather.current(now_s if self._ages else self.weather.heard_s)

    def observations(self, now_s: float) -> list[Observation]:
        """A new kind of evidence joins here."""
        weather = self.current_weather(now_s)
        return [each for each in [weather and weather.observation] if each]

    def estimate(self, now_s: float, prior: Prior, draws: int) -> Fallback | None:
        """It is made anew only when the observations or the settings change."""
        observations = self.observations(now_s)
        if self._made_from != (observations, prior, draws):
            refined = refine_without_radio(observations, prior)
            self._report = refined_report(refined, draws) if refined else None
            self._made_from = observations, prior, draws
        if not (report := self._report):
            return None
        weather = self.current_weather(now_s)
        return Fallback(
            duct=report.duct,
            profile=report.profile,
            evidence=report.evidence,
            estimate_time=self.weather.reading_time,
            effective_airs=report.effective_airs,
            warnings=standing_alone(weather, prior.layer_chance) if weather else [],
        )
