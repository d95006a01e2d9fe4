from ductwatch.daemon.service.threads import FrameQueue, QueuedFrame
from tests.adapters.specimens import a_frame, noise


def test_it_is_bounded_in_bytes_and_keeps_the_newest():
    queue = FrameQueue(capacity_bytes=100_000)
    dropped = sum(queue.put(QueuedFrame(a_frame(seq=seq), 0.0))[0] for seq in range(100))
    assert queue.size_bytes <= 100_000
    assert [queued.frame.seq for queued in queue.take_all()] == list(range(dropped, 100))
    large = QueuedFrame(a_frame(samples=noise(samples=300)), 0.0)
    assert [queue.put(large), queue.put(large)] == [(0, 0), (1, 0)]


def test_it_holds_nearly_a_second_of_pulses_but_fewer_of_the_costly_named_frames():
    queue, samples = FrameQueue(), noise(samples=32)
    assert not any(queue.put(*[QueuedFrame(a_frame(source=None, samples=samples), 0.0)] * 9000))
    queue.take_all()
    assert queue.put(*[QueuedFrame(a_frame(samples=samples), 0.0)] * 9000)[0] == 9000 - len(queue)
    assert 15 * 2**20 < queue.size_bytes <= 16 * 2**20


def test_waiting_ends_at_once_when_there_is_a_frame():
    queue = FrameQueue()
    queue.put(QueuedFrame(a_frame(), 0.0))
    assert queue.wait(1000)
    queue.take_all()
    assert not queue.wait(0)
    assert queue.size_bytes == 0
