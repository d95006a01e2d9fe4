import subprocess

import pytest

from ductwatch.adapters.web.metrics import DROP_REASONS, Metrics
from tests.adapters.radar_reports import HOSTILE_NAME, SECTOR, a_radar, a_strait
from tests.adapters.real_sea import a_deep_layer, a_weather, weather_alone
from tests.adapters.specimens import HEIGHTS_M, a_duct, a_health, a_source, an_ill_health, an_update
from tests.programs import require

FAULTS = [{"element": 7, "height_m": 8.0, "fault": "deaf"}]
MOTION = {
    "attitude": True,
    "leftover_lean_deg": 0.04,
    "roll_misalignment_deg": 0.3,
    "pitch_misalignment_deg": -0.1,
}


@pytest.fixture
def metrics():
    return Metrics()


def value(metrics, name, **labels):
    return metrics.registry.get_sample_value(f"ductwatch_{name}", labels)


def gauges(metrics, prefix="ductwatch_"):
    families = [family for family in metrics.registry.collect() if family.type == "gauge"]
    return {s.name for family in families for s in family.samples if s.name.startswith(prefix)}


def test_what_is_unknown_is_absent_and_not_zero(metrics):
    assert gauges(metrics) == {"ductwatch_build_info", "ductwatch_config_current"}


def test_labelled_counters_exist_before_their_first_use(metrics):
    assert {value(metrics, "frames_dropped_total", reason=each) for each in DROP_REASONS} == {0}
    assert value(metrics, "updates_total", status="poor_fit") == 0
    assert value(metrics, "faults_total", fault="solver_hang") == 0


def test_each_daemon_has_its_own_registry(metrics):
    metrics.frames_received.inc(3)
    assert value(Metrics(), "frames_received_total") == 0
    assert value(metrics, "frames_received_total") == 3


def test_an_update_is_exported(metrics):
    array = {"heights_m": HEIGHTS_M.tolist(), "faults": FAULTS}
    sources = [a_source("a"), a_source("b"), a_source("c", "set_aside")]
    metrics.observe_update(an_update(array=array, motion=MOTION, sources=sources))
    assert value(metrics, "status", status="ok") == 1
    assert value(metrics, "status", status="stale") == 0
    assert value(metrics, "duct_base_meters") == 12
    assert value(metrics, "duct_base_interval_meters", bound="high") == 13.5
    assert value(metrics, "duct_probability_ratio", kind="trilinear") == 0.97
    assert value(metrics, "window_snr_decibels") == 10.4
    assert value(metrics, "element_fault", element="7", fault="deaf") == 1
    assert value(metrics, "sources", state="set_aside") == 1
    assert value(metrics, "leftover_lean_degrees") == 0.04
    assert value(metrics, "mast_misalignment_degrees", axis="pitch") == -0.1
    assert value(metrics, "update_latency_seconds_bucket", le="0.0075") == 0
    assert value(metrics, "update_latency_seconds_bucket", le="0.01") == 1


def test_an_old_duct_does_not_linger(metrics):
    metrics.observe_update(an_update())
    metrics.observe_update(an_update(duct=a_duct(kind="evaporation", base_m=None, interval=None)))
    assert value(metrics, "duct_base_meters") is None
    metrics.observe_update(an_update(status="poor_fit", published=2e9, latency_s=None))
    assert not gauges(metrics, "ductwatch_duct")
    assert value(metrics, "last_update_timestamp_seconds") == 2e9
    assert value(metrics, "last_estimate_timestamp_seconds") == an_update()["published"]
    assert value(metrics, "update_latency_seconds_count") == 2


def test_a_senders_text_is_never_a_label(metrics):
    sources = [a_source("Zebra", "set_aside")]
    metrics.observe_update(an_update(sources=sources, reason="Zebra", warnings=["Zebra"]))
    assert b"Zebra" not in metrics.exposition()


def test_radars_are_counted_by_what_is_known_of_them(metrics):
    sources = [
        a_radar(1, bearing_deg=0.0, range_m=30e3),
        a_radar(2, "near", bearing_deg=80.0),
        a_radar(3, "no_bearing"),
        a_source(),
    ]
    metrics.observe_update(an_update(sources=sources, sector=SECTOR))
    assert [value(metrics, name, state="used") for name in ("sources", "radars")] == [2, 1]
    assert [value(metrics, "sources_set_aside", reason=why) for why in ("near", "own")] == [1, 0]
    assert [value(metrics, f"sources_with_{what}") for what in ("bearing", "range")] == [2, 1]
    assert value(metrics, "sector_applies") == 1
    metrics.observe_update(an_update())
    assert value(metrics, "sector_applies") == 0
    metrics.observe_update(an_update(status="stale", sector=SECTOR))
    assert value(metrics, "sector_applies") is None


def test_radars_that_come_and_go_add_no_series(metrics):
    def series():
        samples = (sample for family in metrics.registry.collect() for sample in family.samples)
        return {(sample.name, *sample.labels.values()) for sample in samples}

    metrics.observe_update(an_update())
    before = series()
    for seed in range(5):
        sources = [*a_strait(seed=seed, first=100 * seed), a_radar(0, vessel=HOSTILE_NAME)]
        metrics.observe_update(an_update(sources=sources))
        assert series() == before


def test_readings_are_taken_at_each_scrape(metrics):
    counts = {"written": 1}
    metrics.read_from(history_events_total=lambda: counts, recording_healthy=lambda: None)
    counts["written"] = 5
    assert value(metrics, "history_events_total", event="written") == 5
    assert value(metrics, "recording_healthy") is None
    metrics.read_from(pulses_total=lambda: {"sorted": 7, "echo": 0})
    assert value(metrics, "pulses_total", outcome="sorted") == 7


def test_prometheus_finds_no_fault_with_names_and_units(metrics):
    metrics.observe_update(a_deep_layer(motion=MOTION))
    command = [require("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=metrics.exposition(), capture_output=True, timeout=60)
    assert result.returncode == 0, result.stderr.decode()


def test_the_real_sea_is_exported_and_the_weather_outlasts_the_estimate(metrics):
    metrics.observe_update(a_deep_layer(weather=a_weather(state="set_aside", suspects=["sea_c"])))
    assert value(metrics, "duct_evaporation_below_meters") == 12.1
    assert value(metrics, "duct_evaporation_below_interval_meters", bound="low") == 9.4
    assert value(metrics, "wave_rms_meters") == 0.3
    assert value(metrics, "weather_state", state="set_aside") == 1
    assert [value(metrics, "weather_suspect", reading=key) for key in ("air_c", "sea_c")] == [0, 1]
    metrics.observe_update(weather_alone())
    assert not gauges(metrics, "ductwatch_duct")
    assert value(metrics, "weather_evaporation_height_meters") == 11.4
    assert value(metrics, "weather_evaporation_height_interval_meters", bound="high") == 15.1
    metrics.observe_update(an_update())
    assert not gauges(metrics, "ductwatch_weather")


def test_effective_airs_are_exported_only_with_their_estimate(metrics):
    metrics.observe_update(an_update(effective_airs=211.7))
    assert value(metrics, "effective_airs") == 211.7
    for update in (an_update(), an_update(status="stale", effective_airs=211.7)):
        metrics.observe_update(update)
        assert value(metrics, "effective_airs") is None


def test_the_age_counts_only_the_samplers_summaries_in_updates_with_new_frames(metrics):
    aged = an_update(time=100.0, estimate_time=97.5)
    left_out = {"latency_s": None}, {"estimator": "alg2"}, {"status": "stale"}
    for changes in ({}, {"estimate_time": 500.0}, {"estimate_time": None}, *left_out):
        metrics.observe_update(aged | changes)
    assert [value(metrics, f"estimate_age_seconds_{end}") for end in ("count", "sum")] == [2, 2.5]
    counts = [value(metrics, "estimate_age_seconds_bucket", le=le) for le in ("0.25", "2.0", "3.0")]
    assert counts == [1, 1, 2]


def test_the_arrays_health_is_exported_by_band_element_and_bearing(metrics):
    other = a_health(frequency_hz=9.41e9, phased=False, bend_m=None)
    sharing = a_health(error_deg=3.0, calibration_due=False)  # another array, on the same band
    metrics.observe_update(an_update(health=[an_ill_health(), sharing, other]))
    assert value(metrics, "calibration_due", band="3 GHz") == 1
    assert value(metrics, "array_error_degrees", band="3 GHz") == 19.2
    assert value(metrics, "array_removable_error_degrees", band="3 GHz") == 17.4
    assert value(metrics, "array_bend_meters", band="3 GHz") == pytest.approx(0.05)
    assert value(metrics, "array_phase_steps", band="3 GHz") == 2
    assert [value(metrics, "element_error_degrees", element=n) for n in "01"] == [31, None]
    assert [value(metrics, "bearing_error_degrees", bearing=b) for b in ("0", "30")] == [None, 24]
    assert value(metrics, "bearing_shade_decibels", bearing="180") == 11
    assert value(metrics, "array_magnitudes_only", band="9.41 GHz") == 1
    for unknown in ("calibration_due", "array_error_degrees", "array_bend_meters"):
        assert value(metrics, unknown, band="9.41 GHz") is None


def test_a_duct_without_algorithm_2_counts_no_solve_of_it(metrics):
    metrics.observe_update(an_update(alg2=None))
    assert value(metrics, "duct_top_meters") == 26
    assert {value(metrics, "alg2_solves_total", start=s) for s in ("warm", "cold")} == {0}
