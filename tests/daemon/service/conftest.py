import pytest

from tests.daemon.process import Daemon


@pytest.fixture(scope="module")
def daemon(request, tmp_path_factory):
    """One daemon for all of a module's tests, with its CONFIG, that has outlived the last fault."""
    with Daemon(tmp_path_factory.mktemp("daemon"), getattr(request.module, "CONFIG", "")) as daemon:
        daemon.feed()
        yield daemon
        assert not daemon.dropped("internal_error")
        assert not daemon.metric("faults_total", fault="solver_error")
        assert daemon.stop() == 0
