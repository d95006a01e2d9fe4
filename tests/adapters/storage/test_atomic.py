import errno
import os
import stat
from pathlib import Path

import pytest

from ductwatch.adapters.errors import InputError
from ductwatch.adapters.storage.atomic import atomic_write, refuse_existing, set_aside


def test_the_old_content_stays_until_the_new_is_whole(tmp_path):
    path = tmp_path / "gains.csv"
    path.write_bytes(b"old")
    path.chmod(0o640)
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_bytes() == b"old"
    assert path.read_bytes() == b"new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failure_leaves_the_old_file_and_no_draft(tmp_path, error):
    path = tmp_path / "gains.csv"
    path.write_bytes(b"old")
    with pytest.raises(type(error)), atomic_write(path) as file:
        file.write(b"half")
        raise error
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_secret_is_private_from_its_first_byte(tmp_path):
    with atomic_write(tmp_path / "key", mode=0o600) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == 0o600
    assert stat.S_IMODE((tmp_path / "key").stat().st_mode) == 0o600


def test_a_file_that_must_not_be_replaced_is_kept(tmp_path):
    path = tmp_path / "key"
    with atomic_write(path, replace=False) as file:
        file.write(b"first")
    with pytest.raises(FileExistsError), atomic_write(path, replace=False) as file:
        file.write(b"second")
    assert path.read_bytes() == b"first"


def test_an_error_names_the_users_path_and_not_the_draft(tmp_path):
    path = tmp_path / "missing" / "out.csv"
    with pytest.raises(FileNotFoundError) as caught, atomic_write(path):
        pass
    assert caught.value.filename == str(path)


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to("real")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"data")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_bytes() == b"data"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(pipe) as file:
            file.write(b"data")
        assert reader.read() == b"data"


def test_each_damaged_file_is_kept_with_its_companions(tmp_path):
    path = tmp_path / "history"
    kept = []
    for content in (b"1", b"2", b"3"):
        path.write_bytes(content)
        (tmp_path / "history-wal").write_bytes(content * 2)
        kept.append(set_aside(path, ("-wal", "-shm")))
    assert not path.exists()
    assert [aside.read_bytes() for aside in kept] == [b"1", b"2", b"3"]
    assert [(tmp_path / f"{a.name}-wal").read_bytes() for a in kept] == [b"11", b"22", b"33"]


def test_a_taken_name_is_refused_even_if_it_is_a_link_to_nothing(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "free")
    refuse_existing(None, tmp_path / "free")
    with pytest.raises(InputError, match="link already exists; try again"):
        refuse_existing(tmp_path / "free", tmp_path / "link", advice="try again")


def test_a_pipe_may_be_let_through(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    refuse_existing(tmp_path / "pipe", taken=Path.is_file)
