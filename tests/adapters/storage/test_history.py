import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from structlog.testing import capture_logs

from ductwatch.adapters.storage import history as history_module
from ductwatch.adapters.storage import write_queue
from ductwatch.adapters.storage.history import History
from ductwatch.adapters.storage.history_reader import DamagedHistoryError, read_range
from tests.adapters.real_sea import a_full_update, a_real_profile
from tests.adapters.stored import START_S, eventually, full_disk, stored_update

DAY_S = 86_400


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr(write_queue, "RETRY_S", 0.02)
    monkeypatch.setattr(history_module, "COMMIT_EVERY_S", 0.0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state #1?" / "history.sqlite"


def store(path, updates, every_s=1.0, **bounds):
    """One run of the daemon, whose monotonic clock advances by `every_s` with each update."""
    ticks = iter(range(10**9))
    with closing(History(path, clock=lambda: next(ticks) * every_s, **bounds)) as history:
        for count, update in enumerate(updates):
            history.append(update)
            assert count % 500 or history.flush(60)
        assert history.flush(60)
    return history


def stored_seqs(path):
    return [update["seq"] for update in read_range(path)]


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def test_updates_come_back_exactly_after_a_restart(path):
    updates = [stored_update(0), stored_update(1), stored_update(2, status="stale")]
    store(path, updates)
    with closing(History(path)) as history:
        assert history.last_estimate() == updates[1]
    assert list(read_range(path)) == updates
    assert list(read_range(path, START_S + 1, START_S + 2)) == [updates[1]]
    assert execute(path, "PRAGMA journal_mode") == [("wal",)]


def test_a_new_history_has_nothing_to_tell(path):
    with closing(History(path)) as history:
        assert history.last_estimate() is None
        assert history.thinned(0) == []


def test_pages_of_a_long_range_join_even_among_equal_times(path):
    store(path, (stored_update(seq, START_S + seq // 7) for seq in range(1200)))
    assert stored_seqs(path) == list(range(1200))
    assert len(list(read_range(path, every_s=0.5))) == 172


def test_thinning_spreads_points_evenly_and_keeps_them_as_time_passes(path):
    store(path, map(stored_update, range(1200)))
    with closing(History(path)) as history:
        early, late = (
            [update["seq"] for update in history.thinned(START_S + s, START_S + s + 1000, 51)]
            for s in (0, 7)
        )
        assert len(history.thinned(START_S, START_S + 1200, 700)) == 699
    assert 50 <= len(early) <= 51
    assert {b - a for a, b in pairwise(early[1:])} <= {20, 21}
    assert len(set(early) & set(late)) >= 48


def test_age_is_bounded_across_restarts(path):
    store(path, map(stored_update, range(100)), every_s=DAY_S, max_age_s=150 * DAY_S)
    history = store(path, map(stored_update, range(100, 200)), DAY_S, max_age_s=150 * DAY_S)
    assert stored_seqs(path) == list(range(48, 200))  # the time it was stopped does not count
    assert history.counts["expired"] == 48


@pytest.mark.parametrize("step_s", [3650 * DAY_S, -3650 * DAY_S])
def test_a_step_of_the_wall_clock_deletes_nothing(path, step_s):
    stepped = [stored_update(seq, START_S + seq + step_s * (seq >= 10)) for seq in range(30)]
    store(path, stepped[:20], max_age_s=DAY_S)
    history = store(path, stepped[20:], max_age_s=DAY_S)
    assert sorted(stored_seqs(path)) == list(range(30))
    assert history.last_estimate()["seq"] == 29


def test_at_the_size_limit_old_updates_are_thinned_and_changes_of_status_stay(path):
    updates = (stored_update(seq, status="stale" if seq == 90 else "ok") for seq in range(3000))
    history = store(path, updates, max_bytes=1_000_000)
    seqs = stored_seqs(path)
    assert 900_000 < path.stat().st_size <= 1_000_000
    assert history.size_bytes == path.stat().st_size
    assert seqs[:5] == [0, 60, 90, 95, 155]
    assert seqs[-200:] == list(range(2800, 3000))
    assert history.counts["thinned"] + len(seqs) == history.counts["written"] == 3000


def test_when_thinning_is_not_enough_the_oldest_go_and_recent_detail_stays(path):
    history = store(path, map(stored_update, range(3000)), every_s=20, max_bytes=1_000_000)
    seqs = stored_seqs(path)
    assert path.stat().st_size <= 1_000_000
    assert seqs[0] > 0
    assert seqs[-100:] == list(range(2900, 3000))
    assert history.counts["thinned"] + history.counts["expired"] + len(seqs) == 3000


def test_a_lowered_limit_gives_the_space_back(path):
    store(path, map(stored_update, range(1500)))
    store(path, [stored_update(1500)], max_bytes=1_000_000)
    assert path.stat().st_size <= 1_000_000


def test_a_full_disk_delays_updates_and_loses_none(path):
    with closing(History(path)) as history, capture_logs() as logs:
        history.append(stored_update(0))
        assert history.flush()
        with full_disk():
            history.append(stored_update(1))
            eventually(lambda: history.counts["errors"] >= 3)
            assert not history.healthy
        history.append(stored_update(2))
        assert history.flush()
        assert history.healthy
    assert stored_seqs(path) == [0, 1, 2]
    assert history.counts["damaged"] == 0
    assert str(path) in logs[0]["error"]


def test_the_history_can_be_read_after_a_start_on_a_full_disk(path):
    store(path, [stored_update(0)])
    with capture_logs(), full_disk(), closing(History(path)) as history:
        history.append(stored_update(1))
        eventually(lambda: history.counts["errors"] >= 2)
        assert history.last_estimate() == stored_update(0)


def test_a_folder_that_cannot_be_made_is_tried_again(path):
    path.parent.write_text("in the way")
    with closing(History(path)) as history:
        history.append(stored_update(0))
        eventually(lambda: not history.healthy)
        assert history.last_estimate() is None
        path.parent.unlink()
        assert history.flush()
    assert stored_seqs(path) == [0]


def test_a_file_moved_away_while_running_is_whole_and_a_new_one_begins(path):
    with closing(History(path)) as history:
        history.append(stored_update(0))
        assert history.flush()
        moved = path.rename(path.with_name("voyage.sqlite"))
        history.append(stored_update(1))
    assert (stored_seqs(moved), stored_seqs(path)) == ([0], [1])


def overwrite(path, start, end):
    data = bytearray(path.read_bytes())
    data[start:end] = b"\xff" * len(data[start:end])
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: overwrite(path, 0, 50),
        lambda path: overwrite(path, 8192, None),
        lambda path: overwrite(path, 3 * 8192, 4 * 8192),  # an index, found only on writing
        lambda path: path.write_bytes(path.read_bytes()[:50_000]),
        lambda path: execute(path, "DROP TABLE updates"),
        lambda path: execute(path, "PRAGMA application_id = 7"),
    ],
    ids=["header", "pages", "index", "cut", "table", "foreign"],
)
def test_a_damaged_file_is_set_aside_unchanged(path, damage):
    store(path, map(stored_update, range(50)))
    damage(path)
    damaged = path.read_bytes()
    history = store(path, [stored_update(50)])
    assert stored_seqs(path) == [50]
    assert history.counts["damaged"] == 1
    assert [aside.read_bytes() for aside in path.parent.glob("*.damaged-*Z")] == [damaged]


def test_one_damaged_update_is_reported_after_all_the_others(path):
    store(path, map(stored_update, range(3)))
    execute(path, "UPDATE updates SET body = substr(body, 1, 99) WHERE id = 2")
    read = []
    with pytest.raises(DamagedHistoryError, match="1 damaged"):
        read.extend(update["seq"] for update in read_range(path))
    assert read == [0, 2]


def test_a_bad_block_costs_only_the_updates_in_it(path):
    store(path, map(stored_update, range(100)))
    overwrite(path, 15 * 8192, 16 * 8192)
    read = []
    with pytest.raises(DamagedHistoryError, match="5 damaged"):  # it cuts into one at each end
        read.extend(update["seq"] for update in read_range(path))
    assert (len(read), read[0], read[-1]) == (95, 0, 99)


def test_a_file_from_a_newer_version_is_left_untouched(path):
    store(path, [stored_update(0)])
    execute(path, "PRAGMA user_version = 3")
    before = path.read_bytes()
    with capture_logs() as logs, closing(History(path)) as history:
        history.append(stored_update(1))
        assert history.last_estimate() is None
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]
    assert history.counts["write_failed"] == 1
    assert "newer ductwatch" in logs[0]["error"]


WRITER = """
import sys
from pathlib import Path
from ductwatch.adapters.storage import history as history_module
from tests.adapters.stored import stored_update

history_module.COMMIT_EVERY_S = 0
history = history_module.History(Path(sys.argv[1]))
first = int(sys.argv[2])
for seq in range(first, first + 5000):
    history.append(stored_update(seq))
    if seq % 20 == 19 and history.flush():
        print(seq, flush=True)
"""


def test_kill_9_in_mid_write_loses_nothing_that_was_committed(path):
    first = 0
    for commits in (1, 3, 9):
        command = [sys.executable, "-c", WRITER, path, str(first)]
        root = Path(__file__).parents[3]
        with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE) as writer:
            committed = [int(writer.stdout.readline()) for _ in range(commits)][-1]
            writer.kill()
        seqs = stored_seqs(path)
        assert seqs == list(range(len(seqs)))
        assert seqs[-1] >= committed
        first = len(seqs)
    assert execute(path, "PRAGMA integrity_check") == [("ok",)]
    assert not list(path.parent.glob("*damaged*"))


def test_reading_while_the_writer_thins_finds_no_damage(path):
    with closing(History(path, max_bytes=1_000_000)) as history:
        for first in range(0, 3000, 100):
            for seq in range(first, first + 100):
                history.append(stored_update(seq))
            seqs = stored_seqs(path) if first else []
            assert seqs == sorted(set(seqs))
            assert history.flush()
    assert history.counts["thinned"] > 2000


def test_the_largest_updates_take_under_4_kb_and_come_back_exactly(path):
    updates = [a_full_update(seed) | {"published": START_S + seed} for seed in range(100)]
    assert np.shape(updates[0]["profile"]["draws"]) == (19, 80)
    history = store(path, updates)
    assert max(length for (length,) in execute(path, "SELECT length(body) FROM updates")) < 3600
    assert path.stat().st_size < 4000 * len(updates)
    assert list(read_range(path)) == updates
    assert history.last_estimate() == updates[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {"height_m": np.geomspace(0.001, 60, 50).tolist()},
        {"draws": [[340.001] * 50]},
        {"draws": [[340.0] * 50, [340.0]]},
        {"draws": [[None] * 50]},
        {"draws": [[1e9, -1e9] * 25]},
        {"draws": [[-5000.25, 9000.5] * 25]},
        {"draws": []},
    ],
)
def test_draws_that_do_not_suit_the_packing_lose_nothing(path, changes):
    update = stored_update(0) | {"profile": a_real_profile() | changes}
    assert store(path, [update]).last_estimate() == update


def test_a_history_of_version_1_opens_whole_and_goes_on_as_version_2(path):
    path.parent.mkdir()
    shutil.copy(Path(__file__).parents[2] / "fixtures" / "history-1.sqlite", path)
    before = list(read_range(path))
    assert (len(before), execute(path, "PRAGMA user_version")) == (29, [(1,)])
    assert len(before[26]["profile"]["m_units"]) > 60
    newest = a_full_update(0) | {"published": before[-1]["published"] + 1}
    store(path, [newest])
    assert list(read_range(path)) == [*before, newest]
    assert execute(path, "PRAGMA user_version") == [(2,)]


def test_the_trend_does_not_load_the_draws(path):
    history = store(path, [a_full_update(0) | {"published": START_S}])
    [update] = history.thinned(START_S - 1, START_S + 1)
    assert (update["profile"], update["duct"]) == (None, a_full_update(0)["duct"])
