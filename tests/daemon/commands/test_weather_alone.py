"""The commands with no recording, or with one that holds only weather."""

import json
from pathlib import Path

import msgpack
import pytest

from ductwatch.adapters.messages.wire import encode_frame
from ductwatch.adapters.simulator import Scenario, Simulator
from ductwatch.adapters.simulator.nmea import sentence
from tests.daemon.process import ductwatch

FIXTURES = Path(__file__).parents[2] / "fixtures" / "weather"
WINDY = {"air_c": 21.0, "sea_c": 22.5, "humidity_percent": 60.0, "wind_m_per_s": 11.0}
START = 1_800_000_003


def updates(*arguments):
    done = ductwatch(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()], done.stderr


def message(at_s, **changes):
    return msgpack.packb({"v": 1, "time": START + at_s, "weather": WINDY | changes})


@pytest.mark.parametrize(
    ("flag", "name"), [("--weather", "reference.csv"), ("--nmea", "navico-xdr.nmea")]
)
def test_invert_needs_no_recording(flag, name):
    (update,), complaints = updates("invert", flag, FIXTURES / name)
    assert (update["status"], update["evidence"]) == ("ok", ["weather"])
    unused = [line.rpartition("Not used: ")[2] for line in complaints.splitlines()]
    assert unused == ["transducer RUDDER (type A) of IIXDR"] * (flag == "--nmea")
    assert update["weather"]["readings"] == pytest.approx(WINDY | {"pressure_hpa": 1015}, abs=0.1)
    assert update["weather"]["evaporation_height_m"] == pytest.approx(18.6 / 1.08, abs=0.2)


def test_replay_gives_an_update_for_each_row_and_coverage_takes_the_last(tmp_path):
    rows = [(0, 21, 22.5, 60, 11), (600, 0, 0, 0, 0), (1200, 0, 0, 0, 0), (9000, 21, 22.5, "", 11)]
    lines = [",".join(map(str, (START + at_s, *rest))) for at_s, *rest in rows]
    (table := tmp_path / "deck.csv").write_text("\n".join([",".join(["time", *WINDY]), *lines]))
    (config := tmp_path / "ship.toml").write_text("[weather]\nsalinity_psu = 7")
    found, complaints = updates("replay", "--weather", table, "--draws", 3, "--config", config)
    assert [u["time"] - START for u in found] == [0, 600, 1200, 9000]
    assert [u["status"] for u in found] == ["ok", "ok", "stale", "ok"]
    assert (found[1]["duct"], found[1]["weather"]["age_s"]) == (found[0]["duct"], 600)
    assert found[0]["weather"]["readings"]["salinity_psu"] == 7
    assert "all zeros" in complaints and "rows=2" in complaints

    (saved := tmp_path / "updates.json").write_text("\n".join(map(json.dumps, found)))
    printed = ductwatch("coverage", "--update", saved, "--max-range-m", 30e3).stdout
    assert "UTC, from the weather alone" in printed and "A target 10 m high" in printed
    assert "Warning: There is no humidity reading" in printed


def test_replay_of_a_log_says_what_it_assumes_once():
    lines = ductwatch("replay", "--nmea", FIXTURES / "navico-xdr.nmea").stdout.splitlines()
    assert len(lines) > 1 and all("(from the weather alone, " in line for line in lines)
    assert ["the thermometer at 15 m" in line for line in lines] == [True] + [False] * len(
        lines[1:]
    )


def test_a_recording_of_weather_alone_needs_no_flag(tmp_path):
    bad = msgpack.packb({"v": 1, "time": "noon", "weather": WINDY})
    (file := tmp_path / "w.frames").write_bytes(message(0) + bad + message(600, air_c=20.5))
    (inverted,), complaints = updates("invert", file)
    assert "weather time: must be a number" in complaints
    first, last = updates("replay", file)[0]
    assert (first["time"], last["time"], inverted["time"]) == (START, START + 600, START + 600)
    assert inverted["duct"] == last["duct"] != first["duct"]
    assert "takes only frames" in ductwatch("export", file, "-o", tmp_path / "w.sigmf").stderr


def test_weather_among_frames_is_heard_and_does_not_hide_that_they_stop(tmp_path):
    frames = list(Simulator(Scenario(start_time=START)).frames(3))
    file, later = tmp_path / "mixed.frames", [message(t, air_c=21 + t / 1e3) for t in (30, 90)]
    file.write_bytes(b"".join([message(-200), *map(encode_frame, frames), *later]))
    found = updates("replay", file, "--estimator", "alg2")[0]
    heard, last = [u for u in found if u["status"] == "ok"], found[-1]
    assert {(u["evidence"][0], u["fallback"]) for u in heard} == {("array", None)}
    assert heard[0]["weather"]["age_s"] == pytest.approx(200, abs=4)
    assert (last["status"], last["duct"]) == ("stale", None)
    assert last["fallback"]["estimate_time"] == START + 30

    (saved := tmp_path / "last.json").write_text(json.dumps(last))
    printed = ductwatch("coverage", "--update", saved, "--max-range-m", 30e3).stdout
    assert "from the weather alone" in printed
    assert "Warning: The radio gives no estimate: its status is stale" in printed


def test_frames_that_are_all_bad_are_not_passed_over_for_the_weather(tmp_path):
    (file := tmp_path / "bad.frames").write_bytes(
        message(0) + msgpack.packb({"v": 1, "elements": 3})
    )
    done = ductwatch("invert", file)
    assert (done.returncode, done.stdout) == (1, "")
    assert "no frame can be used" in done.stderr


@pytest.mark.parametrize("command", ["invert", "replay"])
def test_what_cannot_give_an_estimate_is_refused_by_name(command, tmp_path):
    (log := tmp_path / "gps.nmea").write_text("$GPZDA,195719,16,04,14,-02,00*63\n")
    table = FIXTURES / "reference.csv"
    for flags, status, words in (
        ((), 2, "or the ship's weather with --weather or --nmea"),
        (("--weather", table, "--kinds", "trilinear"), 2, "other kinds beside trilinear"),
        (("--nmea", log), 1, "holds no usable weather"),
    ):
        done = ductwatch(command, *flags)
        assert (done.returncode, words in done.stderr) == (status, True), done.stderr


def test_repeated_logs_are_merged_and_another_repeated_option_is_told_of():
    logs = [
        part for name in ("bridge", "hygrometer") for part in ("--nmea", FIXTURES / f"{name}.nmea")
    ]
    (update,), complaints = updates("invert", *logs, "--draws", 1, "--json", "--draws=2")
    assert update["weather"]["readings"] == WINDY | {"pressure_hpa": 1015}
    assert len(update["profile"]["draws"]) == 2
    assert complaints == (
        "ductwatch: --draws takes one value and is given 2 times; only the last is used, 2\n"
    )


def test_the_configuration_names_a_column_and_a_transducer(tmp_path):
    (config := tmp_path / "ship.toml").write_text(
        '[weather.columns]\nwind_m_per_s = "Ch1 (kn)"\n[nmea.transducers]\nsea_c = "Intake"'
    )
    (table := tmp_path / "deck.csv").write_text(f"time,air_c,rh,Ch1\n{START},21,60,21.38")
    (log := tmp_path / "ship.log").write_bytes(b"%d " % START + sentence("ERXDR,C,22.5,C,INTAKE"))
    (update,), _ = updates("invert", "--weather", table, "--nmea", log, "--config", config)
    assert update["weather"]["readings"] == WINDY
