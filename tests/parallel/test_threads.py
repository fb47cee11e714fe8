import threading
import time

import pytest

from riskmap.parallel.threads import parallel_list, thread_count, use_threads


def test_threads_work_at_once_keep_the_order_and_start_no_more():
    together = threading.Barrier(3, timeout=30)

    def meet(number):
        together.wait()
        return number, thread_count()

    with use_threads(3):
        assert parallel_list(meet, iter(range(9))) == [(number, 1) for number in range(9)]
        assert parallel_list(lambda _: thread_count(), ["alone"]) == [3]


def test_the_first_items_error_is_raised_though_a_later_one_comes_sooner():
    has_failed = threading.Event()
    started = []

    def fail(number):
        started.append(number)
        if number == 0:
            has_failed.wait(30)
            time.sleep(0.05)
        has_failed.set()
        raise ValueError(f"item {number}")

    with use_threads(2), pytest.raises(ValueError, match="item 0"):
        parallel_list(fail, range(100))
    assert sorted(started) == [0, 1]


def test_ctrl_c_comes_before_any_error():
    together = threading.Barrier(2, timeout=30)

    def stop(error):
        together.wait()
        raise error

    with use_threads(2), pytest.raises(KeyboardInterrupt):
        parallel_list(stop, [ValueError(), KeyboardInterrupt()])
