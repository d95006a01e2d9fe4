import http.client
import socket
import threading
import time
from contextlib import ExitStack, closing, suppress

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.web.server import MAX_REQUEST_BYTES, Response, WebServer, json_response

ROUTES = {
    "/echo": json_response,
    "/large": lambda _query: Response(bytes(32 * 2**20)),
    "/broken": lambda _query: json_response(object()),
}


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def serve(cleanup):
    def start(routes=ROUTES, **limits):
        server = cleanup.enter_context(closing(WebServer("127.0.0.1", 0, routes, **limits)))
        server.start()
        return server

    return start


@pytest.fixture
def connect(cleanup):
    def send(server, data=b""):
        client = cleanup.enter_context(socket.create_connection(("127.0.0.1", server.port), 20))
        client.sendall(data)
        return client

    return send


def ask(server, path, method="GET"):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=20)) as connection:
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def wait_for_count(server, outcome, count, meanwhile=lambda: None):
    deadline = time.monotonic() + 20
    while server.counts[outcome] < count and time.monotonic() < deadline:
        meanwhile()
        time.sleep(0.02)
    assert server.counts[outcome] == count


def test_a_route_gets_the_query_and_the_answer_gets_a_policy(serve):
    status, body, headers = ask(serve(), "/echo?a=1&b=x%20y")
    assert (status, body) == (200, b'{"a":"1","b":"x y"}')
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert headers["Cache-Control"] == "no-store"


def test_head_has_no_body(serve, connect):
    answer = connect(serve(), b"HEAD /echo HTTP/1.1\r\n\r\n").makefile("rb").read()
    assert b"Content-Length: 2\r\n" in answer
    assert answer.endswith(b"\r\n\r\n")


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
def test_it_is_read_only(serve, method):
    status, _, headers = ask(serve(), "/echo", method)
    assert (status, headers["Allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize("path", ["/", "/echo/", "/../echo"])
def test_only_listed_paths_exist(serve, path):
    assert ask(serve(), path)[0] == 404


def test_a_failing_route_is_counted_and_seldom_logged(serve):
    server = serve()
    with capture_logs() as logs:
        assert {ask(server, "/broken")[0] for _ in range(10)} == {500}
    assert server.counts["failed"] == 10
    assert [entry["failures"] for entry in logs] == [1, 2, 4, 8]


def test_nonsense_and_long_requests_are_refused(serve, connect):
    server = serve()
    assert b"400" in connect(server, b"what is all this\r\n\r\n").makefile("rb").read()
    request = b"GET /echo HTTP/1.1\r\nCookie: ".ljust(MAX_REQUEST_BYTES + 1, b"x")
    assert b" 431 " in connect(server, request).recv(100)
    assert ask(server, "/echo")[0] == 200


def test_a_client_that_never_finishes_its_request_is_cut_off(serve, connect):
    server = serve(deadline_s=0.3)
    silent, dripping = connect(server), connect(server, b"GET /")

    def drip():
        with suppress(OSError):
            dripping.sendall(b"x")

    wait_for_count(server, "timed_out", 2, meanwhile=drip)
    assert silent.recv(1) == b""


def test_a_client_that_never_reads_is_cut_off(serve, connect):
    server = serve(deadline_s=0.3)
    connect(server, b"GET /large HTTP/1.1\r\n\r\n")
    wait_for_count(server, "timed_out", 1)
    assert server.counts["served"] == 0


def test_stuck_clients_cannot_lock_others_out(serve, connect):
    server = serve(max_connections=4, deadline_s=600)
    threads_before = threading.active_count()
    stuck = [connect(server) for _ in range(20)]
    assert ask(server, "/echo")[0] == 200
    assert server.counts["displaced"] == 17
    assert stuck[0].recv(1) == b""
    assert threading.active_count() <= threads_before + 8


def test_a_stuck_route_cannot_pile_up_threads(serve, connect):
    entered, release = threading.Semaphore(0), threading.Event()

    def stuck(_query):
        entered.release()
        release.wait(60)
        return Response(b"")

    server = serve(ROUTES | {"/stuck": stuck}, max_connections=1)
    for _ in range(2):
        connect(server, b"GET /stuck HTTP/1.1\r\n\r\n")
        assert entered.acquire(timeout=20)
    connect(server)
    wait_for_count(server, "refused", 1)
    assert not entered.acquire(blocking=False)
    release.set()


def test_closing_does_not_wait_for_clients_and_frees_the_port(serve, connect):
    server = serve(deadline_s=600)
    stuck = connect(server)
    assert ask(server, "/echo")[0] == 200
    server.close()
    assert stuck.recv(1) == b""
    WebServer("127.0.0.1", server.port, ROUTES).close()
