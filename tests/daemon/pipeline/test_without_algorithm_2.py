"""Arrays that the paper's algorithms cannot use."""

import pytest

from ductwatch.adapters.display.history_csv import csv_lines
from ductwatch.adapters.display.plots import draw_profile
from ductwatch.adapters.display.update_text import update_line, update_report
from ductwatch.adapters.messages.saved_update import read_estimate
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.simulator import Array, Scenario, Simulator, transmitters
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from tests.daemon.pipeline.test_pipeline import Rig
from tests.scenarios.sailing import hasty

pytestmark = pytest.mark.parametrize(
    "array",
    [Array((7.0, 13.0, 21.0, 30.0)), Array(magnitudes=True)],
    ids=["four elements", "magnitudes"],
)


def heard(array):
    return list(Simulator(Scenario(sources=transmitters(6, samples=16), array=array)).frames(5))


def test_a_duct_without_it_is_shown_drawn_saved_and_resumed(tmp_path, array):
    update = Rig(hasty()).feed(heard(array))
    assert (update["status"], update["estimator"], update["alg2"]) == ("ok", "refined", None)
    (health,) = update["health"]
    assert (health["phased"], health["calibration_due"]) == (not array.magnitudes, None)
    for text in (update_line(update), update_report("", update), [*csv_lines([update])][1]):
        assert update["duct"]["kind"] in text
    draw_profile(update, tmp_path / "profile.svg", None)
    assert (tmp_path / "profile.svg").stat().st_size
    (tmp_path / "update.json").write_text(update_json(update))
    assert not read_estimate(tmp_path / "update.json").conditions.unconfirmed
    rig = Rig(hasty())
    rig.pipeline.resume(update)
    assert rig.feed(heard(array))["status"] == "ok"


@pytest.mark.parametrize("estimator", ["alg1", "alg2"])
def test_a_setting_that_asks_for_them_alone_is_named(estimator, array):
    update = Rig(estimator=estimator).feed(heard(array))
    assert (update["status"], update["duct"], update["evidence"]) == ("poor_fit", None, [])
    assert update["reason"].endswith('set estimator = "refined".')


def test_with_nothing_to_stand_in_the_daemon_waits_for_the_atlas(array):
    closed = AtlasStore()
    closed.close()  # so that none ever comes
    pipeline = Pipeline(Settings(), closed, clock=lambda: 0.0)
    for frame in heard(array):
        pipeline.add(frame, 0.0)
    update = pipeline.update()
    assert (update["status"], update["duct"], update["profile"]) == ("waiting", None, None)
    assert "atlas is not ready" in update["reason"]
