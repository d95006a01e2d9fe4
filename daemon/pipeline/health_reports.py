"""What an update says of the array's health, in each band."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ductwatch.adapters.messages.update import BandHealth, ElementHealth, SectorHealth
from ductwatch.daemon.pipeline.window import Window
from ductwatch.solver.arrays import Floats
from ductwatch.solver.estimation.bands import Band
from ductwatch.solver.estimation.health import FEWEST_SOURCES, Health, HealthAccount, Heard

_REST_S = 20.0  # a reading takes up to 2 ms, and an array changes over hours
_NEAREST_M = 5e3  # a nearer source does send steep waves, which would pass for errors
_FIRST_REST_S = 1.0  # while there are too few sources to take any time


@dataclass
class _Kept:
    account: HealthAccount
    report: BandHealth
    due_s: float


class HealthReports:
    def __init__(self, *, ages: bool) -> None:
        self._ages = ages
        self._kept: dict[Band, _Kept] = {}

    def reports(self, window: Window, bands: Collection[Band], now_s: float) -> list[BandHealth]:
        """Of those `bands` that have held a signal. A live update reads one band at most."""
        self._kept = kept = {band: each for band, each in self._kept.items() if band in bands}
        heard = {source.band for source in window.sources.values() if source.looks}
        due = [b for b in bands if (now_s >= kept[b].due_s if b in kept else b in heard)]
        due.sort(key=lambda band: kept[band].due_s if band in kept else -math.inf)
        for band in due[:1] if self._ages else due:
            account = kept[band].account if band in kept else HealthAccount(band)
            account.take(_cleanest_looks(window, band), now_s)
            health = account.health(now_s)
            rest_s = _REST_S if health.sources >= FEWEST_SOURCES else _FIRST_REST_S
            kept[band] = _Kept(account, _report(band, health), now_s + rest_s * self._ages)
        return [_with_findings(kept[band].report, band) for band in bands if band in kept]


def health_warnings(reports: list[BandHealth]) -> list[str]:
    return [
        f"The array's elements are {report['removable_deg']:.0f} degrees off at "
        f"{report['frequency_hz'] / 1e9:g} GHz, which weakens the estimate; calibrate it again."
        for report in reports
        if report["calibration_due"]
    ]


def _cleanest_looks(window: Window, band: Band) -> list[Heard]:
    """One from each source, whether the estimate uses it or not."""
    looks = []
    for source in window.sources.values():
        own = [timed for timed in source.looks if timed.analysis] if source.band is band else []
        if timed := min(own, key=lambda timed: timed.look.noise_share, default=None):
            field, geometry = timed.analysed.field, timed.analysed.geometry
            if not geometry.path[1] < _NEAREST_M:
                looks.append(Heard(source.name, field, timed.look.noise_share, geometry.facing))
    return looks


def _rounded(value: float, digits: int | None = None) -> Any:
    return None if math.isnan(value) else round(value, digits)


def _listed(values: Floats, digits: int | None = None) -> list[Any]:
    """Whole numbers by default, which take one byte each on the wire."""
    return [_rounded(value, digits) for value in values.tolist()]


def _report(band: Band, health: Health) -> BandHealth:
    by_element = ElementHealth(
        height_m=_listed(band.array.listed_m, 2), error_deg=_listed(health.element_error_deg)
    )
    by_sector = SectorHealth(
        sources=health.sector_sources.tolist(),
        error_deg=_listed(health.sector_error_deg),
        shade_db=_listed(health.sector_shade_db),
        shade_top_m=_listed(health.sector_shade_top_m, 1),
    )
    return BandHealth(
        frequency_hz=band.frequency_hz,
        phased=band.phased,
        bend_m=None,
        steps_m=[],
        shade_top_m=None,
        sources=health.sources,
        error_deg=_rounded(health.error_deg, 1),
        removable_deg=_rounded(health.removable_deg, 1),
        calibration_due=health.calibration_due,
        by_element=None if health.calibration_due is None else by_element,
        by_sector=by_sector if health.sector_sources.any() else None,
    )


def _with_findings(report: BandHealth, band: Band) -> BandHealth:
    """They change with every estimate, unlike the rest."""
    found, report = band.findings, report.copy()
    report["phased"] = bool(band.phased)
    report["bend_m"] = [round(float(m), 3) + 0.0 for m in found.bend_m] if band.phased else None
    report["steps_m"] = [round(float(m), 1) for m in found.steps_m]
    if found.steps_m:  # a step is smooth but for its edge, so the account reads it low
        report["calibration_due"] = report["calibration_due"] or None
    top_m = found.shade_top_m
    report["shade_top_m"] = None if top_m is None else round(float(top_m), 1)
    return report
