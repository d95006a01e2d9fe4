import math
import re
import tracemalloc
from datetime import UTC, datetime, timedelta, timezone

import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.adapters.nmea.played import PlayedLog
from ductwatch.adapters.simulator.nmea import sentence
from tests.adapters.nmea.vessels import ais, position_report

MIDNIGHT = datetime(2027, 1, 1, tzinfo=UTC).timestamp()
TRAFFIC = (position_report(36.25, 18) + ais(type=5, shipname="ALBA")).splitlines(keepends=True)


def roll_deg(time):
    return 5 * math.sin(0.6 * (time - MIDNIGHT))


def feed(clock="RMC", motion="PASHR", sensor_ahead_s=0.0, span_s=(-30, 30)):
    """Each sentence with its time, around the turn of a year. Attitude comes at 10 Hz."""
    for tenth in range(10 * span_s[0], 10 * span_s[1]):
        time = MIDNIGHT + tenth / 10
        now, sensors = (datetime.fromtimestamp(time + s, UTC) for s in (0, sensor_ahead_s))
        texts = []
        if tenth % 10 == 0:
            dated = {
                "RMC": [f"GPRMC,{now:%H%M%S},A,3600.0,N,01800.0,E,0,0,{now:%d%m%y},,"],
                "ZDA": [f"GPZDA,{now:%H%M%S.00,%d,%m,%Y},02,00"],
            }
            texts = [f"GPGGA,{now:%H%M%S},3600.0,N,01800.0,E,1", *dated.get(clock, [])]
            texts.append("YXMTW,18,C")
        for text in texts:
            yield time, sentence(text)
        if tenth % 100 == 0:
            yield from ((time, line) for line in TRAFFIC)
        attitude = {
            "PASHR": f"PASHR,{sensors:%H%M%S.%f},90,T,{roll_deg(time):.3f},1,0,0.02,0.02,0.1,2,1",
            "PSXN": f"PSXN,23,{roll_deg(time):.3f},1,90,0",
        }
        yield time, sentence(attitude[motion])


def tag(text):
    return "\\" + sentence(text).decode()[1:].strip() + "\\"


FORMS = {
    "bare": lambda time: "",
    "tag": lambda time: tag(f"s:GP0001,c:{round(1000 * time)}"),
    "tag in seconds": lambda time: tag(f"c:{time // 1:.0f}"),
    "unix": lambda time: f"{time:.3f} ",
    "unix in milliseconds": lambda time: f"{round(1000 * time)};N;",
    "iso": lambda time: f"mru {datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%S.%fZ}\t",
    "iso in seconds": lambda time: f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S},",
    "month first": lambda time: f"{datetime.fromtimestamp(time, UTC):%m/%d/%Y,%H:%M:%S.%f},",
    "day first": lambda time: f"{datetime.fromtimestamp(time, UTC):%d/%m/%Y %H:%M:%S,%f}: ",
    "day of the year": lambda time: f"gyro {datetime.fromtimestamp(time, UTC):%Y:%j:%H:%M:%S.%f} ",
    "month's name": lambda time: f"{datetime.fromtimestamp(time, UTC):%d-%b-%Y %I:%M:%S.%f %p} ",
    "compact": lambda time: f"{datetime.fromtimestamp(time, UTC):%Y%m%dT%H%M%S.%f} ",
    "local": lambda time: f"[{datetime.fromtimestamp(time, timezone(timedelta(hours=-5)))}] ",
}


@pytest.fixture
def play(tmp_path):
    def play(lines, form="tag", encoding="ascii", **options):
        text = "".join(FORMS[form](time) + line.decode() for time, line in lines)
        (tmp_path / "ship.log").write_bytes(text.encode(encoding))
        return PlayedLog([tmp_path / "ship.log"], NmeaOptions(**options))

    return play


def worst_roll_deg(log, first_s=-20, late_s=0.0):
    times = [MIDNIGHT + first_s + 0.73 * n for n in range(40)]
    return max(abs(log.pose("tx", time).roll_deg - roll_deg(time + late_s)) for time in times)


@pytest.mark.parametrize("motion", ["PASHR", "PSXN"])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_pose_the_weather_and_the_targets_across_midnight(play, form, motion):
    log = play(feed(motion=motion), form)
    guessed = motion == "PSXN" and (form == "bare" or "in seconds" in form)
    with capture_logs() as logs:
        assert worst_roll_deg(log) < (0.17 if guessed else 0.01)
    assert [entry["log_level"] for entry in logs].count("warning") == guessed
    (target,) = log.targets_at(MIDNIGHT + 8)
    assert (target.name, target.range_m) == ("ALBA", pytest.approx(27_740, abs=5))
    assert log.weather().sea_c == 18
    log.finish("frames")


@pytest.mark.parametrize("clock", ["ZDA", "GGA"])
@pytest.mark.parametrize("first_s", [-28, 0.5])
def test_the_day_comes_from_the_log_or_else_from_the_frames(play, clock, first_s):
    assert worst_roll_deg(play(feed(clock), "bare"), first_s) < 0.01


def test_frames_may_begin_before_a_log_without_dates(play):
    log = play(feed("GGA"), "bare")
    assert log.pose("tx", MIDNIGHT - 3600).roll_deg is None
    assert worst_roll_deg(log) < 0.01


def test_a_motion_sensor_on_another_clock_does_not_set_the_logs(play):
    assert worst_roll_deg(play(feed(sensor_ahead_s=18), "bare")) < 0.17


def test_times_on_ais_alone_leave_the_rest_to_their_own(play):
    lines = [(t, FORMS["tag in seconds"](t).encode() * (s in TRAFFIC) + s) for t, s in feed()]
    assert worst_roll_deg(play(lines, "bare")) < 0.01


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_saved_by_another_system_is_read(play, encoding):
    assert worst_roll_deg(play(feed(), "iso", encoding)) < 0.01


def warned(logs):
    return "\n".join(entry["event"] for entry in logs if entry["log_level"] == "warning")


@pytest.mark.parametrize("form", ["{},s20000,T00.23600006,r3669961234,{:.3f}\n", "{} {:.3f}\n"])
def test_the_time_may_follow_the_sentence(play, form):
    lines = [(t, form.format(s.decode().strip(), t).encode()) for t, s in feed(motion="PSXN")]
    assert worst_roll_deg(play(lines, "bare")) < 0.01


def test_a_logger_may_give_the_time_of_day_alone(play):
    lines = [
        (t, f"{datetime.fromtimestamp(t, UTC):%H:%M:%S.%f} ".encode() + s)
        for t, s in feed(motion="PSXN")
        if b"PSXN" in s
    ]
    assert worst_roll_deg(play(lines, "bare")) < 0.01


@pytest.mark.parametrize(
    ("form", "clock", "ahead_h", "note"),
    [
        ("month first", "GGA", 0, "such as 01/03/2027, are taken to have the month first"),
        ("day first", "RMC", 0, None),
        ("iso", "GGA", -5.5, "its logger keeps UTC-5.5"),
    ],
)
def test_the_order_of_a_date_and_the_zone_are_judged_by_the_sentences(
    play, form, clock, ahead_h, note
):
    start_s = 2 * 86_400 + 40_000
    lines = feed(clock, "PSXN", span_s=(start_s, start_s + 40))
    log = play(((time + 3600 * ahead_h, line) for time, line in lines), form)
    with capture_logs() as logs:
        assert worst_roll_deg(log, start_s + 5) < 0.01
        log.finish("frames")
    assert note in warned(logs) if note else "ship.log" not in warned(logs)


@pytest.mark.parametrize("off_s", [60, 3600, 1e6, -3600, -1.7e9])
@pytest.mark.parametrize("wild", [slice(0, 2), slice(50, 51), slice(50, 52), slice(30, 80)])
def test_wild_times_do_not_hold_up_the_rest_and_are_told_of(play, wild, off_s):
    lines = list(feed(motion="PSXN"))
    lines[wild] = [(time + off_s, line) for time, line in lines[wild]]
    log = play(lines, "iso")
    with capture_logs() as logs:
        assert worst_roll_deg(log) < 0.01
        log.finish("frames")
    assert ("where the time steps back" in warned(logs)) == (off_s > 0 or wild.start > 0)


@pytest.mark.parametrize("step_s", [1, 60])
def test_the_last_weather_is_not_that_of_lines_stamped_ahead(play, step_s):
    lines = [(MIDNIGHT + step_s * n, sentence("YXMTW,18,C")) for n in range(30)]
    lines[10:12] = [(time + 3600, sentence("YXMTW,25,C")) for time, _ in lines[10:12]]
    with capture_logs() as logs:
        *_, last = play(lines).weather_messages()
    assert (last.time, last.weather.sea_c) == (lines[-1][0], 18)
    assert "2 line(s) stamped ahead of the rest, and left out" in warned(logs)


def test_logs_that_are_joined_end_to_end_are_sorted(play):
    lines = sorted(feed(motion="PSXN"), key=lambda line: b"PSXN" in line[1])
    assert worst_roll_deg(play(lines, "unix")) < 0.01


@pytest.mark.parametrize("unset", [5.0, 40_000.0, 946_684_800.0])
def test_frames_whose_clock_is_not_set_do_not_fix_the_day(play, unset):
    log = play(feed("GGA"), "bare")
    log.pose("tx", unset)
    assert worst_roll_deg(log) < 0.01
    assert log.pose("tx", unset).roll_deg is None
    assert log.pose("tx", MIDNIGHT + 86_400).roll_deg is None
    log.finish("frames")


def test_the_delay_is_for_a_loggers_times_and_a_sender_cannot_be_asked_for(play):
    options = {"delay_s": 0.3, "sentences": ["PASHR@192.168.1.20"]}
    assert worst_roll_deg(play(feed(), "unix", **options), late_s=0.3) < 0.01
    assert worst_roll_deg(play(feed(), "bare", **options)) < 0.01


def test_frames_may_go_back_in_time_but_not_without_end(play):
    log = play(feed(span_s=(-30, 60)))
    assert max(worst_roll_deg(log, first_s) for first_s in (20, -25)) < 0.01
    log = play([line for line in feed() if b"GGA" in line[1]])
    with pytest.raises(InputError, match="put the frames in order of time"):
        for n in range(200):
            log.pose("tx", MIDNIGHT + 25 * (-1) ** n)


@pytest.mark.parametrize(
    ("form", "clock", "span"),
    [
        ("tag", "RMC", "2026-12-31T23:59:30Z to 2027-01-01T00:00:29Z"),
        ("bare", "GGA", "23:59:30Z to 00:00:29Z"),
    ],
)
@pytest.mark.parametrize("off_s", [-7200, 7200])
def test_a_log_that_misses_the_frames_is_refused_with_both_spans(play, form, clock, span, off_s):
    log = play(feed(clock), form)
    assert log.pose("tx", MIDNIGHT + off_s).roll_deg is None
    with pytest.raises(InputError, match=f"sea.frames: it runs from {span}, .* from 202.*:00:00Z"):
        log.finish("sea.frames")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "No such file"),
        (b"", "no NMEA sentences"),
        (b"time,roll\n1,2\n", "no NMEA sentences"),
        (b"".join(TRAFFIC) + sentence("GPGGA,120000,,,,,0"), "its first 4 sentences have no times"),
    ],
)
def test_a_log_that_cannot_be_played_is_refused_at_once(tmp_path, data, cause):
    path = tmp_path / "ship.log"
    if data is not None:
        path.write_bytes(data)
    with pytest.raises(InputError, match=f"{re.escape(str(path))}: .*{cause}"):
        PlayedLog([path], NmeaOptions())


def test_a_long_log_is_not_held(play):
    log = play((MIDNIGHT + n, sentence("SDDPT," + "0" * 200)) for n in range(20_000))
    tracemalloc.start()
    try:
        log.pose("tx", MIDNIGHT + 19_990)
        assert tracemalloc.get_traced_memory()[1] < 400_000  # a tenth of the file
    finally:
        tracemalloc.stop()
    log.finish("frames")
