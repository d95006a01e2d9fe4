from contextlib import closing
from pathlib import Path

from ductwatch.adapters.simulator import Simulator
from ductwatch.adapters.storage.atlas_store import AtlasStore
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.offline.invert import invert_frames
from tests.daemon.process import ductwatch


def test_what_is_built_ahead_is_what_the_pipeline_asks_for():
    done = ductwatch("atlas", "3.001e9")
    assert [Path(line).is_file() for line in done.stdout.splitlines()] == [True, True]
    with closing(AtlasStore(wait=True)) as atlases:
        assert invert_frames(Simulator().frames(5), Settings(), atlases)["estimator"] == "refined"
    assert atlases.counts["built"] == 0


def test_a_frequency_in_the_wrong_unit_is_refused():
    done = ductwatch("atlas", "9.4")
    assert (done.returncode, done.stdout) == (2, "")
    assert "hertz" in done.stderr
