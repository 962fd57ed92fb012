"""Linear algebra stays on one thread, whichever thread asks for that."""

from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401 (it loads the libraries)
from threadpoolctl import threadpool_info

from egn_core.system.threads import serial_algebra


def blas_threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def limited():
    with serial_algebra():
        return blas_threads()


def test_the_limit_holds_in_one_living_thread_after_another():
    before = blas_threads()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        assert [pool.submit(limited).result() for pool in (first, second, first)] == [{1}] * 3
    assert blas_threads() == before
