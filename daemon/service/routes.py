"""The daemon's own HTTP routes, beside the dashboard's."""

from collections.abc import Mapping
from http import HTTPStatus

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.messages.wire import update_json
from ductwatch.adapters.web.metrics import CONTENT_TYPE, Metrics
from ductwatch.adapters.web.server import Query, Response, Route, WebServer, json_response
from ductwatch.adapters.zeromq.sockets import host_and_port
from ductwatch.daemon.service.publisher import Outlet
from ductwatch.daemon.service.supervisor import Supervisor


def service_routes(metrics: Metrics, outlet: Outlet, supervisor: Supervisor) -> dict[str, Route]:
    def health(_: Query) -> Response:
        """A silent receiver is a status to report. Only a hung thread calls for a restart."""
        hung, update = sorted(supervisor.hung), outlet.latest
        report = {"healthy": not hung, "hung": hung, "status": update and update["status"]}
        return json_response(report, HTTPStatus.SERVICE_UNAVAILABLE if hung else HTTPStatus.OK)

    def latest(_: Query) -> Response:
        update = outlet.latest
        if update is None:
            return json_response({"error": "no update yet"}, HTTPStatus.SERVICE_UNAVAILABLE)
        return Response(update_json(update).encode(), "application/json")

    return {
        "/metrics": lambda _: Response(metrics.exposition(), CONTENT_TYPE),
        "/healthz": health,
        "/api/latest": latest,
    }


def open_web_server(address: str, routes: Mapping[str, Route]) -> WebServer:
    try:
        return WebServer(*host_and_port(address), routes)
    except OSError as error:
        raise InputError(f"cannot serve HTTP on {address}: {error.strerror}") from error
