"""What a restart takes from the history. Whatever that holds, it must not stop every start."""

import time

import structlog

from ductwatch.adapters.storage.history import History
from ductwatch.daemon.atlases import Atlases
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.pipeline import Pipeline
from ductwatch.solver.refined.refiner import Searches

log = structlog.get_logger()


def resumed_pipeline(
    settings: Settings, atlases: Atlases, searches: Searches, history: History
) -> Pipeline:
    """Its first solve is warm if the stored estimate is recent."""
    pipeline = Pipeline(settings, atlases, searches=searches)
    try:
        if stored := history.last_estimate():
            age_s = time.time() - stored["published"]
            if 0 <= age_s <= settings.updates.resume_within_s:
                pipeline.resume(stored)
                log.info("starting from the stored estimate", age_s=round(age_s, 1))
    except Exception:
        log.exception("the stored estimate is unusable; starting cold")
        pipeline.reset()
    return pipeline
