import re
from pathlib import Path

import numpy as np
import pytest

from ductwatch.adapters.messages.wire import decode_body
from ductwatch.daemon import api
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from ductwatch.solver.experiments.paper import PAPER_HEIGHTS_M, with_noise
from ductwatch.solver.profiles import Trilinear
from ductwatch.solver.propagation.parabolic import Antenna, propagate, uniform
from tests.scenarios.sailing import atlases

ANTENNAS = [Antenna(height_m) for height_m in (15, 20, 24, 28, 31)]
RANGES_M = [42e3, 47e3, 50e3, 55e3, 61e3]
FIELDS = propagate(uniform(Trilinear().profile(12, 14, 28)), 3e9, ANTENNAS, RANGES_M).iq(
    PAPER_HEIGHTS_M
)


def test_the_documented_names_are_the_public_ones():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    assert sorted(re.findall(r"^\| `(\w+)", page, re.MULTILINE)) == api.__all__


@pytest.mark.parametrize("scale", [1e-60, 1.0])
def test_invert_takes_a_matrix(scale):
    noisy = with_noise(np.random.default_rng(0), scale * FIELDS, 0.3)
    duct = api.invert(noisy, PAPER_HEIGHTS_M, 3e9, kinds=("trilinear",))["duct"]
    assert duct["top_m"] == pytest.approx(26, abs=2)
    assert duct["deficit_m_units"] == pytest.approx(28, abs=3)


@pytest.mark.parametrize(("fields", "warns"), [(FIELDS.real, True), (FIELDS, False)])
def test_signed_real_values_are_taken_with_a_warning(fields, warns):
    warnings = api.invert(fields, PAPER_HEIGHTS_M, 3e9, estimator="alg2")["warnings"]
    assert any("are real" in warning for warning in warnings) == warns


def test_groups_and_magnitudes_reach_the_pipeline(monkeypatch):
    monkeypatch.setattr(api, "invert_frames", lambda frames, *_: {"warnings": [], "of": frames[0]})
    monkeypatch.setenv("DUCTWATCH_ARRAY_PHASE_GROUPS", "9,9,4")
    heights_m = [7, 13, 30]
    update = api.invert(abs(FIELDS[:, :3]), heights_m, 3e9)
    assert (update["of"].phase_groups, update["of"].samples.imag.any()) == ((0, 0, 1), False)
    assert not update["warnings"]
    update = api.invert(FIELDS[:, :3], heights_m, 3e9, phase_groups=np.array([2, 1, 0]))
    assert update["of"].phase_groups == (0, 1, 2)
    with pytest.raises(ValueError, match="phase_groups: 2 numbers for 3 elements"):
        api.invert(FIELDS[:, :3], heights_m, 3e9, phase_groups=[0, 1])


def test_repeated_rows_are_not_new_evidence():
    noisy = with_noise(np.random.default_rng(0), np.tile(FIELDS, (100, 1)), 0.3)
    low, high = api.invert(noisy, PAPER_HEIGHTS_M, 3e9)["duct"]["interval"]["thickness_m"]
    assert low < 13.5 < 14.5 < high


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((FIELDS.T, PAPER_HEIGHTS_M, 3e9), "last axis"),
        ((FIELDS, PAPER_HEIGHTS_M, 3.0), "frequency_hz"),
        ((FIELDS * np.nan, PAPER_HEIGHTS_M, 3e9), "NaN"),
        ((FIELDS, PAPER_HEIGHTS_M, None), "must be numbers"),
        ((FIELDS * 0, PAPER_HEIGHTS_M, 3e9), "all are zero"),
    ],
)
def test_invert_names_what_is_wrong(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        api.invert(*arguments)


def test_an_encoded_frame_decodes():
    frame = api.Frame(1.7e9, "buoy", 3e9, FIELDS[:1], PAPER_HEIGHTS_M, roll_deg=np.float32(1.5))
    decoded = decode_body(api.encode_frame(frame))
    assert (decoded.source, decoded.roll_deg) == ("buoy", 1.5)
    assert decoded.samples == pytest.approx(FIELDS[:1])


def test_subscribe_wants_both_keys_or_neither():
    with pytest.raises(ValueError, match="both"):
        api.subscribe(secret_key="mine.key_secret")


@pytest.mark.slow
def test_known_geometry_narrows_the_intervals_and_they_still_hold_the_truth():
    rng, settings = np.random.default_rng(7), Settings(kinds="trilinear")
    widths, inside = [], []
    for _ in range(25):
        parameters = Trilinear().from_unit(rng.random(3))
        field = propagate(uniform(Trilinear().profile(*parameters)), 3e9, ANTENNAS, RANGES_M)
        rows = [with_noise(rng, row[None], 0.3) for row in field.iq(PAPER_HEIGHTS_M)]
        for known in (False, True):
            frames = [
                api.Frame(
                    0.0,
                    f"tx{n}",
                    3e9,
                    row.astype(np.complex64),
                    PAPER_HEIGHTS_M,
                    range_m=RANGES_M[n] + 50 * rng.normal() if known else None,
                    source_height_m=ANTENNAS[n].height_m + 0.2 * rng.normal(),
                )
                for n, row in enumerate(rows)
            ]
            interval = invert_frames(frames, settings, atlases())["duct"]["interval"]
            low, high = np.transpose([interval[name] for name in Trilinear().bounds])
            widths.append(high - low)
            inside.append((low <= parameters) & (parameters <= high))
    assert np.median(np.divide(widths[1::2], widths[::2])) < 0.8
    assert min(np.mean(inside[::2]), np.mean(inside[1::2])) > 0.8
