import threading
import tracemalloc

import numpy as np
import pyais
import pytest

from ductwatch.adapters.messages.frame import usable_aids
from ductwatch.adapters.nmea.navigator import NmeaOptions
from ductwatch.adapters.simulator.nmea import sentence
from tests.adapters.nmea.bridge import Bridge
from tests.adapters.nmea.vessels import MMSI, ais, position_report

SHIP = sentence("GPGGA,,3600.0,N,01800.0,E,1") + sentence("HEHDT,90.0,T")
NORTH = position_report(36.25, 18)
NORTH_M = 27_740
PLOTTED = sentence("RATTM,07,10.0,45.0,T,,,T,,,N,,T,,,A")


def told(*data, at_s=0.0, bridge=None, ship=SHIP):
    """The targets, once a ship at 36 N, 18 E that heads east has heard these."""
    bridge = bridge or Bridge()
    bridge.hear(at_s, ship + b"".join(data))
    return bridge.navigator.targets_at(at_s)


@pytest.mark.parametrize("kind", [1, 2, 3, 18, 19, 27])
def test_each_report_of_position_is_placed_and_reckoned_with_a_growing_error(kind):
    bridge = Bridge()
    (first,) = told(position_report(36.25, 18, type=kind, speed=20, course=90), bridge=bridge)
    (later,) = told(at_s=100, bridge=bridge)
    assert (first.id, first.true_bearing_deg) == (str(MMSI), pytest.approx(0, abs=0.01))
    assert first.range_m == pytest.approx(NORTH_M, abs=5)
    assert later.true_bearing_deg == pytest.approx(np.degrees(1029 / NORTH_M), abs=0.01)
    assert first.error_m + 30 < later.error_m < 300
    assert told(at_s=401, bridge=bridge) == ()


@pytest.mark.parametrize(
    "lacking",
    [
        {"speed": 102.3},
        {"speed": 9, "course": 360},
        {"type": 27, "speed": 63},
        {"type": 27, "speed": 9, "course": 511},
    ],
)
def test_without_a_velocity_a_target_stays_put_and_grows_vague(lacking):
    bridge = Bridge()
    told(position_report(36.25, 18, **lacking), bridge=bridge)
    (target,) = told(at_s=100, bridge=bridge)
    assert target.range_m == pytest.approx(NORTH_M, abs=5)
    assert target.error_m > 500


@pytest.mark.parametrize("doubt", [{"second": 61}, {"type": 27, "gnss": 1}])
def test_a_position_that_is_typed_by_hand_or_not_current_is_too_vague_to_match(doubt):
    assert told(position_report(36.25, 18, **doubt))[0].error_m > 0.1 * NORTH_M


@pytest.mark.parametrize("mmsi", [0, 1_193_046, 111_111_111, 888_888_888, 999_999_999])
def test_a_ship_with_a_placeholder_for_its_number_is_a_ship(mmsi):
    assert [t.id for t in told(position_report(36.25, 18, mmsi=mmsi))] == [f"{mmsi:09}"]


@pytest.mark.parametrize("form", ["{0},5", "{0:.27},0", "{0}000000,0", "{0},0,2", "{0},", "{0}"])
def test_a_report_may_be_a_little_short_or_long_or_have_other_fields(form):
    payload = NORTH.split(b",")[5].decode()
    (target,) = told(b"!" + sentence("AIVDM,1,1,,B," + form.format(payload))[1:])
    assert target.range_m == pytest.approx(NORTH_M, abs=5)


def test_a_report_from_ashore_is_reckoned_from_when_it_was_received_there():
    def received(ago_s):
        tag = sentence(f"c:{Bridge().start_time - ago_s:.0f}")[1:].strip()
        return b"\\%b\\" % tag + position_report(36.25, 18, speed=20, course=0)

    assert told(received(100))[0].range_m == pytest.approx(NORTH_M + 1029, abs=5)
    assert told(received(0), received(10))[0].range_m == pytest.approx(NORTH_M, abs=5)
    assert not told(received(3600))


@pytest.mark.parametrize(
    "data",
    [
        position_report(91, 181),
        position_report(36.25, 18, talker="AIVDO"),
        position_report(36.25, 18, talker="AIVDO") + NORTH,
        NORTH + position_report(36, 18, talker="AIVDO"),
        position_report(36.0001, 18),
        position_report(38, 18),
        position_report(36.25, 18, mmsi=111_247_001),
        position_report(36.25, 18, mmsi=970_010_001),
        position_report(36.25, 18, mmsi=992_470_001),
        position_report(36.25, 18, mmsi=2_470_001),
        position_report(36.25, 18, mmsi=824_700_001),
        position_report(36.25, 18, type=9),
        ais(type=21, lat=36.25, lon=18),
        ais(type=4, lat=36.25, lon=18),
    ],
)
def test_what_is_no_other_vessel_within_reach_is_not_listed(data):
    assert not told(data)


@pytest.mark.parametrize(
    "naming",
    [
        ais(type=5, shipname="ALBA <B>"),
        ais(type=24, partno=0, shipname="ALBA <B>") + ais(type=24, partno=1, callsign="X"),
        position_report(36.25, 18, type=19, shipname="ALBA <B>"),
    ],
)
def test_a_name_may_come_before_or_after_the_position(naming):
    assert told(naming, NORTH)[0].name == told(NORTH, naming)[0].name == "ALBA <B>"


def parts(name, mmsi, number):
    lines = pyais.encode_dict({"type": 5, "mmsi": mmsi, "shipname": name})
    return [
        b"!" + sentence(f"AIVDM,2,{n},{number},A,{line[:-3].split(',', 5)[5]}")[1:]
        for n, line in enumerate(lines, 1)
    ]


def test_parts_are_joined_across_others_and_tag_blocks_but_not_when_broken():
    (a1, a2), (b1, b2) = parts("ALBA", MMSI, 1), parts("BORA", MMSI + 1, 2)
    both = NORTH + position_report(36.3, 18, mmsi=MMSI + 1)

    def names(*data, **more):
        return [target.name for target in told(*data, both, **more)]

    assert names(a1, b1, SHIP, b2, a2) == ["ALBA", "BORA"]
    assert names(rb"\g:1-2-7,s:AI0001*00" + b"\\" + a1, b"\\g:2-2-7*00\\" + a2) == ["ALBA", None]
    assert names(a1, b2) == names(a2, a1) == [None, None]
    bridge = Bridge()
    told(a1, bridge=bridge)
    assert names(a2, bridge=bridge, at_s=30) == [None, None]


@pytest.mark.parametrize(
    ("text", "bearing_deg", "range_m"),
    [
        ("RATTM,07,10.0,45.0,T,12.0,90.0,T,1.0,5.0,N,Alba,T,,120000.00,A", 45, 18_520),
        ("RATTM,07,10.0,300.0,R,12.0,90.0,R,1.0,5.0,K,Alba,T,", 30, 10_000),
        ("RATTM,07,10.0,45.0,T,,,T,,,S,Alba,Q,,,M", 45, 16_093),
        ("RATLL,07,3615.000,N,01800.000,E,Alba,120000.00,T,", 0, NORTH_M),
    ],
)
def test_a_radar_plot_gives_true_bearings_and_metres(text, bearing_deg, range_m):
    (target,) = told(sentence(text))
    assert (target.id, target.name) == ("plot1-7", "Alba")
    assert target.true_bearing_deg == pytest.approx(bearing_deg, abs=0.01)
    assert target.range_m == pytest.approx(range_m, abs=5)


@pytest.mark.parametrize(("vector", "run_m"), [("T,,,K,,T", 300), ("R,,,K,,T", 0), ("T,,,K,,Q", 0)])
def test_only_a_settled_true_vector_carries_a_plotted_target_on(vector, run_m):
    bridge = Bridge()
    told(sentence(f"RATTM,07,10.0,0.0,T,36.0,0.0,{vector}"), bridge=bridge)
    assert told(at_s=30, bridge=bridge)[0].range_m == pytest.approx(10_000 + run_m, abs=2)
    assert told(at_s=61, bridge=bridge) == ()


def test_a_lost_target_goes_at_once_and_each_plot_has_its_own_numbers():
    other = b"\\s:RA0002*00\\" + sentence("RATTM,07,5.0,200.0,T,,,T,,,N,,T,")
    assert [target.id for target in told(PLOTTED, other)] == ["plot1-7", "plot2-7"]
    assert [t.id for t in told(PLOTTED, other, sentence("RATTM,07,,,,,,,,,,,L,"))] == ["plot2-7"]


def test_without_the_ships_position_only_ttm_serves_and_without_its_heading_only_if_true():
    relative = sentence("RATTM,08,10.0,45.0,R,,,T,,,N,,T,")
    (target,) = told(NORTH, PLOTTED, relative, ship=b"")
    assert (target.id, target.range_m) == ("plot1-7", pytest.approx(18_520))


def test_a_plotted_name_cannot_steer_a_terminal():
    (target,) = told(sentence("RATLL,1,3615.0,N,01800.0,E,\x1b[2J" + "x" * 99 + ",,T,"))
    assert target.name == "\\x1b[2J" + "x" * 25


@pytest.mark.parametrize("elsewhere", [(36.3, 18), (-40, -160)])
def test_a_vessel_that_jumps_is_listed_in_both_places_until_the_old_one_is_stale(elsewhere):
    bridge = Bridge()
    told(position_report(*elsewhere), NORTH, bridge=bridge)
    both = told(position_report(*elsewhere), NORTH, at_s=10, bridge=bridge)
    assert [target.id for target in both] == [str(MMSI)] * 2
    assert usable_aids({"targets": both}) == {"targets": both}
    assert len(told(NORTH, at_s=300, bridge=bridge)) == 2
    assert len(told(NORTH, at_s=420, bridge=bridge)) == 1


def test_a_vessel_that_turns_hard_has_not_jumped():
    bridge = Bridge()
    for at_s in range(0, 300, 30):
        turn = np.radians(at_s)  # on a circle of 590 m at 20 knots
        place = 36.25 + 590 * np.sin(turn) / 111e3, 18 + 590 * (1 - np.cos(turn)) / 89.9e3
        report = position_report(*place, speed=20, course=at_s)
        assert len(told(report, at_s=at_s, bridge=bridge)) == 1


def test_a_flood_of_vessels_gives_no_targets_takes_bounded_memory_and_passes():
    bridge = Bridge()
    flood = [position_report(36.1, 18, mmsi=n + 1, type=19, shipname="X") for n in range(9000)]

    def hear(first, last):
        """The most that is held, since a table's size swings as it is rebuilt."""
        held = []
        for n in range(first, last, 300):
            assert told(NORTH, *flood[n : n + 300], at_s=n / 300, bridge=bridge) == ()
            held.append(tracemalloc.get_traced_memory()[0])
        return max(held)

    tracemalloc.start()
    try:
        assert hear(0, 5100) * 1.2 > hear(5100, 9000)
    finally:
        tracemalloc.stop()
    assert len(told(NORTH, at_s=500, bridge=bridge)) == 1


def test_sentences_that_come_too_fast_are_not_decoded_and_leave_no_list_with_a_gap():
    bridge = Bridge()
    assert told(NORTH * 1500, position_report(36.5, 18, mmsi=MMSI + 1), bridge=bridge) == ()
    assert bridge.navigator.counts["ignored"] == 501
    assert len(told(at_s=61, bridge=bridge)) == 1


def test_the_pose_can_be_had_while_ais_is_decoded(monkeypatch):
    bridge, decode, headings = Bridge(), pyais.decode, []

    def ask_meanwhile(*sentences):
        asker = threading.Thread(target=lambda: headings.append(bridge.pose(0).heading_deg))
        asker.start()
        asker.join(5)
        assert headings == [90]
        return decode(*sentences)

    monkeypatch.setattr(pyais, "decode", ask_meanwhile)
    assert told(NORTH, SHIP, ship=b"", bridge=bridge)


def test_only_the_listed_sentences_give_targets_and_our_own_ais_needs_no_listing():
    def hear(*names):
        own = position_report(36.5, 18, mmsi=5, talker="AIVDO") + position_report(36.5, 18, mmsi=5)
        return told(NORTH, PLOTTED, own, bridge=Bridge(NmeaOptions(sentences=names)))

    assert hear("GGA", "HDT") is None
    assert [target.id for target in hear("GGA", "AIVDM")] == [str(MMSI)]


@pytest.mark.parametrize(
    ("data", "outcome"),
    [
        (NORTH.replace(b",1,1,", b",1,2,"), "bad_checksum"),
        (sentence("AIVDM,1,1,,A,13cSk0@000,0"), "malformed"),
        (sentence("AIVDM,1,1,,A,13c~~,0"), "malformed"),
        (sentence("AIVDM,1,1,,A,,0"), "ignored"),
        (sentence("RATLL,,3615.0,N,01800.0,E,,,,"), "ignored"),
        (sentence("RATLL,1,9915.0,N,01800.0,E,,,,"), "invalid"),
        (sentence("RATTM,1,nan,45,T,,,T,,,N,,T,"), "invalid"),
        (sentence("RATTM,1,10,45,T,,,T,,,X,,T,"), "malformed"),
    ],
)
def test_a_bad_sentence_is_counted_and_gives_no_target(data, outcome):
    bridge = Bridge()
    assert told(data, bridge=bridge) is None
    assert bridge.navigator.counts[outcome] == 1


def test_no_damage_under_a_good_checksum_gives_an_error_or_an_impossible_target():
    rng, bridge = np.random.default_rng(1), Bridge()
    whole = NORTH + PLOTTED + ais(type=24, partno=0) + position_report(36, 19, type=27)
    whole += position_report(36, 19, type=19) + sentence("RATLL,1,3615.0,N,01800.0,E,A,,T,")
    odd = ["", "inf", "nan", "-1", "1e300", "0", "9" * 30, "w" * 28, "R", "9000.0"]
    lines = [line[1:-3].decode() for line in whole.splitlines()]
    for at_s in range(0, 30_000, 10):
        fields = lines[rng.integers(len(lines))].split(",")
        if fields[0] == "AIVDM" and rng.random() < 0.7:
            fields[5] = fields[5][0] + "".join(rng.choice(list("01:W`w"), len(fields[5]) - 1))
        else:
            fields[rng.integers(1, len(fields))] = str(rng.choice(odd))
        targets = told(sentence(",".join(fields)), at_s=at_s, bridge=bridge)
        assert "left_out" not in usable_aids({"targets": targets})
