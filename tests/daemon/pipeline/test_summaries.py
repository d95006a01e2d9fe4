"""What updates say while the sampler works behind them."""

import pytest

from ductwatch.adapters.simulator import Air, Scenario, Simulator, front
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.refined.refiner import OLDEST_SUMMARY_S, ImmediateSampling
from tests.scenarios.sailing import PAPERS_AIR, atlases


class Behind(ImmediateSampling):
    """It works only when it is told to."""

    waits = False

    def offer(self, make, moment):
        self._offer = make, moment

    def work(self):
        """Says whether it started afresh."""
        make, moment = self._offer
        job = make()
        super().offer(lambda: job, moment)
        return job.afresh


class Voyage:
    def __init__(self, effort=0.3):
        weather = front(Air.trilinear(12, 14, 28), Air.trilinear(24, 10, 12), at_s=100)
        self.simulator, self.now_s, self.sampling = (
            Simulator(Scenario(weather)),
            0,
            Behind(0, effort),
        )
        self.pipeline = Pipeline(
            Settings(**PAPERS_AIR), atlases(), clock=lambda: self.now_s, sampling=self.sampling
        )

    def until(self, now_s):
        self.now_s = now_s
        for frame in self.simulator.frames(now_s):
            self.pipeline.add(frame, self.simulator.elapsed_s(frame.time))
        return self.pipeline.update()

    def answered(self):
        self.afresh = self.sampling.work()
        assert self.pipeline.has_news
        return self.pipeline.update()


def test_an_update_never_waits_and_gives_the_time_of_its_summary():
    voyage = Voyage()
    first = voyage.until(10)
    assert (first["estimator"], first["effective_airs"]) == ("alg2", None)
    assert "sampler has no answer" in first["warnings"][0]
    summary, later = voyage.answered(), voyage.until(15)
    assert (summary["estimator"], summary["warnings"], voyage.afresh) == ("refined", [], True)
    assert summary["effective_airs"] > 20
    assert later["time"] > later["estimate_time"] == first["time"]
    assert (later["duct"], later["alg2"]["start"]) == (summary["duct"], "warm")
    assert (voyage.answered()["estimate_time"], voyage.afresh) == (later["time"], False)


def test_a_summary_that_has_grown_old_gives_way_to_algorithm_2():
    voyage = Voyage()
    voyage.until(10), voyage.answered()
    assert voyage.until(9 + OLDEST_SUMMARY_S)["estimator"] == "refined"
    update = voyage.until(15 + OLDEST_SUMMARY_S)
    assert (update["estimator"], update["estimate_time"]) == ("alg2", update["time"])


def test_a_front_shows_at_once_and_the_population_then_jumps():
    voyage = Voyage()
    voyage.until(95), voyage.answered()
    update = voyage.until(110)
    assert update["change"] and update["estimate_time"] < update["change_time"]
    assert "from before the change" in update["warnings"][0]
    update = voyage.answered()
    assert voyage.afresh and "before the change" not in " ".join(update["warnings"])
    assert update["duct"]["top_m"] == pytest.approx(34, abs=5)


def test_too_few_effective_airs_are_warned_of():
    voyage = Voyage(effort=0.01)
    voyage.until(10)
    update = voyage.answered()
    assert f"effective airs carry the estimate ({update['effective_airs']:.0f})" in str(update)


def test_a_summary_of_other_kinds_is_not_published():
    voyage = Voyage()
    voyage.until(10), voyage.answered()
    voyage.pipeline.reconfigure(Settings(kinds=("evaporation", "none")))
    assert voyage.pipeline.update()["estimator"] == "alg2"
    assert voyage.answered()["duct"]["probability"].keys() == {"evaporation", "none"}
