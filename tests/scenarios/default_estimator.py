"""For tests of what the real programs give on default settings: their input, and its judge."""

from contextlib import closing

import numpy as np
import pytest

from ductwatch.adapters.simulator import Array, Simulator, radars
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from tests.scenarios.days import (
    AIDED,
    S_BAND_HZ,
    X_BAND_HZ,
    held,
    radar_error_db,
    top_of,
    true_top_m,
)

BANDS_HZ = {"X": (X_BAND_HZ,), "both": (S_BAND_HZ, X_BAND_HZ)}


def build_atlases(*bands_hz):
    """Beforehand, since a daemon builds only in idle time and a command is given only a minute."""
    with closing(AtlasStore(wait=True)) as store:
        for band_hz in bands_hz:
            for fine in (False, True):
                top_m = max(Array.heights_m)
                store.entries(Settings().options.atlas_spec(band_hz, top_m, fine=fine))


def simulator(day, *bands_hz, interval_s=5.0):
    """In each band the paper's five sources, or on the real sea six ships with every aid."""
    sources = []
    for number, band_hz in enumerate(bands_hz):
        shared = {"prefix": f"band{number}-", "frequency_hz": band_hz, "interval_s": interval_s}
        if day.air.ideal:
            sources += day.sources(**shared)
        else:
            sources += radars(seed=day.seed + number, **shared | AIDED)
    return Simulator(day.scenario(sources=sources), day.seed)


def is_sharp(update, day):
    """Whether the top's interval is narrow, wherever it lies."""
    if update["status"] != "ok" or update["estimator"] != "refined":
        return False
    widest_m = 3.5 * day.top_share * true_top_m(day.air)
    if day.air.kind == "evaporation" and update["weather"]:  # which alone is nearly that sharp
        widest_m = min(widest_m, 0.8 * np.ptp(update["weather"]["interval_m"]))
    return np.ptp(top_of(update["duct"])[1]) < widest_m


def assert_refined(update, day):
    """All that `refined` adds to an update is there, and is right, sharp and honest."""
    assert (update["status"], update["estimator"]) == ("ok", "refined")
    duct, profile, air = update["duct"], update["profile"], day.air
    assert sum(duct["probability"].values()) == pytest.approx(1, abs=0.01)
    assert duct["probability"][air.kind] > 0.7
    assert duct["kind"] == air.kind
    tops_m = np.take(profile["height_m"], np.argmin(profile["draws"], axis=1))
    assert np.median(tops_m) == pytest.approx(true_top_m(air), rel=day.top_share)
    assert held(update, air)
    assert is_sharp(update, day)
    assert np.all(np.diff([profile[key] for key in ("low", "m_units", "high")], axis=0) >= 0)
    assert np.shape(profile["draws"]) == (19, len(profile["height_m"]))
    assert len(np.unique(profile["draws"], axis=0)) >= 10
    assert radar_error_db(update, air) < 3  # twice the manual's mean
    assert {source["state"] for source in update["sources"]} <= {"used", "no_signal"}
    if air.reading:
        assert update["weather"]["state"] == "used"
