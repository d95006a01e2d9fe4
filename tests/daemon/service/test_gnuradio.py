"""A vector stream through the real daemon: from GNU Radio where it is installed, and without it."""

import subprocess
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import zmq

from tests.adapters.gnuradio.sink import header
from tests.daemon.process import Daemon, ductwatch, free_endpoint
from tests.daemon.recorded import DUCT, near, parameters, simulated
from tests.programs import require

EXAMPLES = Path(__file__).parents[3] / "examples" / "gnuradio"
RATE_HZ = 10_000
OFFSETS_HZ = (-3600, -1800, 0, 1800, 3600)
LEVELS_DB = (0, 50, 0, 20, 10)  # the weakest lie on both sides of the loudest


@pytest.fixture
def grcc():
    """GNU Radio's compiler, which comes with its Python modules."""
    return require("grcc")


@cache
def band():
    """A second of five noise-like signals, each with its own field, that loops with no seam."""
    rng = np.random.default_rng(0)
    spectrum = rng.normal(scale=0.1, size=(RATE_HZ, 60)).view(complex)
    for frame, offset_hz, level_db in zip(simulated(), OFFSETS_HZ, LEVELS_DB, strict=True):
        field = np.linalg.svd(frame.samples)[2][0] * 30**0.5 * 10 ** (level_db / 20)
        spectrum[offset_hz + np.arange(-850, 850)] += np.outer(rng.normal(size=1700), field)
    return np.fft.ifft(spectrum, axis=0).astype("<c8")


def configuration(pass_tags, told=True, elements=30):
    sources = (f'{{name = "tx{n}", offset_hz = {hz}}}' for n, hz in enumerate(OFFSETS_HZ))
    return f"""
        feed_format = "gnuradio"
        array.heights_m = {list(range(1, elements + 1))}
        gnuradio.pass_tags = {str(pass_tags).lower()}
        [stream]
        sources = [{", ".join(sources)}]
        max_frames_per_s = 5
    """ + (f"frequency_hz = 3e9\nsample_rate_hz = {RATE_HZ}\n" if told else "")


@contextmanager
def flowgraph(folder, script, *flags):
    band().tofile(folder / "array.sigmf-data")
    endpoint = free_endpoint()
    flags = [*flags, "--address", endpoint, "--sample-rate-hz", str(RATE_HZ)]
    with subprocess.Popen(["/usr/bin/python3", script, *flags], cwd=folder) as process:
        try:
            yield endpoint
        finally:
            process.kill()


def hears_all(update):
    return update["status"] == "ok" and update["window"]["frames"] >= 25


def status_names(daemon, setting):
    return daemon.update(lambda update: f"as bad_stream ({setting}:" in update["reason"], 0.02)


def assert_right(update):
    assert parameters(update) == near(DUCT)
    sources = sorted(update["sources"], key=lambda source: source["name"])
    assert [source["frequency_hz"] - 3e9 for source in sources] == list(OFFSETS_HZ)
    levels_db = [source["level_db"] - sources[0]["level_db"] for source in sources]
    assert levels_db == pytest.approx(LEVELS_DB, abs=4)


@pytest.mark.slow
@pytest.mark.usefixtures("grcc")
@pytest.mark.parametrize("flags", [[], ["--pass-tags", "--key", "mast"]])
@pytest.mark.slow
def test_the_example_script_gives_the_right_duct(tmp_path, flags):
    config = configuration(pass_tags=bool(flags), told=not flags)
    with (
        flowgraph(tmp_path, EXAMPLES / "publish_array.py", "array.sigmf-data", *flags) as endpoint,
        Daemon(tmp_path, config, frames=[endpoint]) as daemon,
    ):
        assert_right(daemon.update(hears_all))


@pytest.mark.slow
@pytest.mark.slow
def test_the_companion_flowgraph_compiles_and_gives_the_right_duct(tmp_path, grcc):
    subprocess.run([grcc, "-o", tmp_path, EXAMPLES / "publish_array.grc"], check=True)
    with flowgraph(tmp_path, "publish_array_grc.py") as endpoint:
        with Daemon(tmp_path, configuration(pass_tags=True), frames=[endpoint]) as daemon:
            assert_right(daemon.update(hears_all))
        unconfigured = ductwatch("check", "--frames", endpoint, "--listen", 1)
    assert unconfigured.returncode == 1
    assert "feed_format" in unconfigured.stdout


def test_the_daemon_names_each_wrong_setting_and_reads_the_stream_once_they_are_right(tmp_path):
    with zmq.Context() as context, context.socket(zmq.PUB) as sink:
        sink.linger = 0
        endpoint = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"
        started_s, sent = time.monotonic(), 0

        def after_sending(look):
            nonlocal sent
            while sent + 400 < (time.monotonic() - started_s) * RATE_HZ:
                sink.send(header(sent) + band()[sent % RATE_HZ :][:400].tobytes())
                sent += 400
            return look()

        with Daemon(tmp_path, frames=[endpoint]) as daemon:
            for config, setting in [
                ("", "feed_format"),
                (configuration(pass_tags=False), "gnuradio.pass_tags"),
                (configuration(pass_tags=True, elements=15), "gnuradio.channels"),
            ]:
                daemon.reload(config)
                daemon.until(lambda s=setting: after_sending(lambda: daemon.logged("", field=s)))
                daemon.until(partial(after_sending, partial(status_names, daemon, setting)))
            daemon.reload(configuration(pass_tags=True))
            assert_right(
                daemon.until(lambda: after_sending(lambda: daemon.update(hears_all, 0.02)))
            )


@pytest.mark.slow
@pytest.mark.parametrize("companion", [False, True])
def test_the_examples_loop_is_not_taken_for_a_frozen_buffer(tmp_path, grcc, companion):
    script = [EXAMPLES / "publish_array.py", "array.sigmf-data", "--pass-tags"]
    if companion:
        subprocess.run([grcc, "-o", tmp_path, EXAMPLES / "publish_array.grc"], check=True)
        script = ["publish_array_grc.py"]
    with (
        flowgraph(tmp_path, *script) as endpoint,
        Daemon(tmp_path, configuration(pass_tags=True), frames=[endpoint]) as daemon,
    ):
        daemon.until(lambda: daemon.metric("frames_received_total") > 150)  # six turns
        assert not daemon.dropped("repeated")
