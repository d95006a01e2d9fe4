"""Reading a history whose pages are zeroed or cut off."""

import re
import shutil
import zlib
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from ductwatch.adapters.storage.history import History
from ductwatch.adapters.storage.history_reader import DamagedHistoryError, read_range
from tests.adapters.storage.test_history import execute, store
from tests.adapters.stored import START_S, stored_update

PAGE_BYTES = 1024
INDEX_LEAF, INDEX_INNER, TABLE_LEAF, TABLE_INNER = 10, 2, 13, 5  # a page's first byte
# Some fit in one page and some do not. The clock steps back once.
UPDATES = [
    stored_update(seq, START_S + seq - 100.5 * (seq >= 600))
    | ({"profile": None} if seq % 3 else {})
    for seq in range(900)
]
IN_ORDER = sorted(UPDATES, key=lambda update: update["published"])


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "history.sqlite"
    store(path, UPDATES)
    return path


@pytest.fixture
def path(whole, tmp_path):
    return Path(shutil.copy(whole, tmp_path))


def pages(path, kind):
    """The start of each page of that kind, and its number of rows."""
    data = path.read_bytes()
    starts = [at for at in range(PAGE_BYTES, len(data), PAGE_BYTES) if data[at] == kind]
    return [(at, int.from_bytes(data[at + 3 : at + 5])) for at in starts]


def zero(path, start, length=PAGE_BYTES):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(bytes(length))


def zero_all(path, kind):
    for start, _ in pages(path, kind):
        zero(path, start)


def read(path, *span):
    """The updates, and the number that is said to be lost."""
    updates = []
    try:
        updates.extend(read_range(path, *span))
    except DamagedHistoryError as error:
        return updates, re.search(r": (.*) damaged update", str(error))[1]
    return updates, None


def assert_all_but(updates, lost):
    seqs = {update["seq"] for update in updates}
    assert updates == [update for update in IN_ORDER if update["seq"] in seqs]
    assert len(updates) == len(UPDATES) - lost


@pytest.mark.parametrize("kept_bytes", [0, 512])
def test_no_page_of_an_index_is_needed(whole, path, kept_bytes):
    spaced = read(whole, START_S + 50, START_S + 700, 7)
    for start, _ in pages(whole, INDEX_LEAF)[::2] + pages(whole, INDEX_INNER):
        shutil.copy(whole, path)
        zero(path, start + kept_bytes, PAGE_BYTES - kept_bytes)
        assert read(path) == (IN_ORDER, None)
        assert read(path, START_S + 50, START_S + 700, 7) == spaced


def test_no_inner_page_of_the_table_is_needed(path):
    assert len(pages(path, TABLE_INNER)) > 2
    zero_all(path, TABLE_INNER)
    assert read(path) == (IN_ORDER, None)


@pytest.mark.parametrize("also", [None, INDEX_LEAF])
def test_lost_leaves_cost_their_own_rows_which_are_counted(path, also):
    leaves = pages(path, TABLE_LEAF)[20:200:40]
    for start, _ in leaves:
        zero(path, start)
    zero_all(path, also)
    updates, said = read(path)
    lost = sum(rows for _, rows in leaves)
    assert_all_but(updates, lost)
    assert said == str(lost)
    assert read(path, START_S + 790) == (IN_ORDER[-9:], None)


def test_an_interval_whose_first_update_is_lost_gets_its_second(path):
    execute(path, "UPDATE updates SET body = x'00' WHERE id = 11")
    updates, said = read(path, START_S, START_S + 30, 10)
    assert ([update["seq"] for update in updates], said) == ([0, 11, 20], "1")


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_a_file_cut_short_gives_what_is_left_and_an_estimate_of_the_rest(path, share):
    path.write_bytes(path.read_bytes()[: round(share * path.stat().st_size)])
    left = sum(rows for _, rows in pages(path, TABLE_LEAF))
    updates, said = read(path)
    assert left - 5 <= len(updates) <= left  # the cut may go through a page
    assert_all_but(updates, len(UPDATES) - len(updates))
    assert int(said.removeprefix("about ")) == pytest.approx(len(UPDATES) - left, rel=0.1)


@pytest.mark.parametrize(
    "body",
    ["7", "CAST(x'ff' AS TEXT)", f"x'{zlib.compress(msgpack.packb({'a': 1})).hex()}'"],
    ids=["number", "text", "another map"],
)
def test_a_row_that_is_no_update_is_counted(path, body):
    execute(path, f"UPDATE updates SET body = {body} WHERE id = 300")
    updates, said = read(path)
    assert_all_but(updates, 1)
    assert said == "1"


def test_thinned_rows_are_not_taken_for_lost(path):
    execute(path, "DELETE FROM updates WHERE id < 30 OR (id < 500 AND id % 7)")
    expected = read(path)
    zero_all(path, INDEX_LEAF)
    assert read(path) == expected
    assert expected[1] is None


def test_the_trend_and_a_running_daemons_newest_rows_need_no_index(path):
    with closing(History(path)) as history:
        expected = history.thinned(START_S, START_S + 900, 100)
    for start, _ in pages(path, INDEX_LEAF)[4:10]:
        zero(path, start)
    with closing(History(path)) as history:
        assert history.thinned(START_S, START_S + 900, 100) == expected
        history.append(stored_update(900))
        assert history.flush()
        assert read(path) == ([*IN_ORDER, stored_update(900)], None)


def test_the_larger_pages_of_version_1_are_read_too(tmp_path):
    path = Path(shutil.copy(Path(__file__).parents[2] / "fixtures" / "history-1.sqlite", tmp_path))
    expected = read(path)
    [(root,)] = execute(path, "SELECT rootpage FROM sqlite_master WHERE name = 'updates'")
    [(page_bytes,)] = execute(path, "PRAGMA page_size")
    zero(path, (root - 1) * page_bytes, page_bytes)
    assert read(path) == expected
