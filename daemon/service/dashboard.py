"""What the dashboard shows. Work is done when a page asks, not when an update is published."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus

from ductwatch.adapters.messages.update import Update
from ductwatch.adapters.storage.history import History
from ductwatch.adapters.web.dashboard import coverage_for_page, page_routes
from ductwatch.adapters.web.server import Query, Response, Route, json_response, text_response
from ductwatch.daemon.config.settings import Settings
from ductwatch.daemon.service.coverage_worker import CoverageCache
from ductwatch.daemon.service.trend import SPAN_S, Trend

_STOPPED_AFTER_S = 5.0
_STOPPED_AFTER_STATUSES = 3
_LATENCIES = 120


class Dashboard:
    """`observe` is called by one thread at a time, and the routes by any."""

    def __init__(
        self,
        settings: Settings,
        history: History | None,
        *,
        clock: Callable[[], float] = time.monotonic,
        wall_clock: Callable[[], float] = time.time,
        give_way: Callable[[], object] = lambda: None,
    ) -> None:
        self._new_cache = partial(CoverageCache, clock=clock, give_way=give_way)
        self._settings = settings
        self._clock, self._wall_clock = clock, wall_clock
        self._latest: tuple[Update | None, float] = None, clock()
        self._latencies_s: deque[float] = deque(maxlen=_LATENCIES)
        self._coverage = self._new_cache(settings.coverage)
        self._trend = Trend()
        for update in history.thinned(wall_clock() - SPAN_S) if history else ():
            with suppress(KeyError, TypeError, AttributeError):  # one odd row is only a gap
                self._trend.add(update)
        self.routes: dict[str, Route] = page_routes() | {
            "/dashboard/state": self._state,
            "/dashboard/trend": self._recent,
            "/dashboard/coverage": self._diagram,
        }

    def observe(self, update: Update) -> None:
        self._latest = update, self._clock()
        self._trend.add(update)
        if update["latency_s"] is not None:
            self._latencies_s.append(update["latency_s"])

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        if settings.coverage != self._coverage.settings:
            self._coverage.close()
            self._coverage = self._new_cache(settings.coverage)

    def close(self) -> None:
        self._coverage.close()

    def _state(self, _query: Query) -> Response:
        """Ages are measured here, since the viewer's clock may be anything."""
        update, observed_s = self._latest
        age_s, cache, diagram = self._clock() - observed_s, self._coverage, None
        statuses_s = _STOPPED_AFTER_STATUSES * self._settings.updates.status_every_s
        stopped_after_s = max(_STOPPED_AFTER_S, statuses_s)
        if update and update["status"] == "ok" and update["profile"] and age_s < stopped_after_s:
            diagram = cache.look(update["profile"], update["estimator"], update["published"])
        state = {
            "now": self._wall_clock(),
            "update": update,
            "age_s": age_s,
            "stopped_after_s": stopped_after_s,
            "latencies_s": list(self._latencies_s.copy()),
            "coverage_time": diagram and diagram.time,
            "coverage_failed": cache.failed,
            "example_radio": not cache.settings.model_fields_set,
        }
        return json_response(state)

    def _recent(self, query: Query) -> Response:
        try:
            span_s = float(query.get("span_s", SPAN_S))
        except ValueError:
            span_s = 0.0
        if not 1 <= span_s <= SPAN_S:
            return text_response(f"span_s must be from 1 to {SPAN_S:g}", HTTPStatus.BAD_REQUEST)
        points = self._trend.recent(self._wall_clock(), span_s)
        return json_response([point._asdict() for point in points])

    def _diagram(self, _query: Query) -> Response:
        diagram = self._coverage.diagram
        return json_response(
            diagram and coverage_for_page(diagram.coverage) | {"time": diagram.time}
        )
