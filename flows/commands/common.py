"""What several commands share."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from egn_core.data.errors import EgnError


def require_date_order(options: Namespace) -> None:
    if options.start and options.end and options.end < options.start:
        raise EgnError(f"--end {options.end} is before --start {options.start}. Swap them.")


@contextmanager
def progress_bar(name: str, unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function to be told how many units are done, and how many there are."""
    from tqdm import tqdm

    with tqdm(desc=name, unit=unit, file=sys.stderr, delay=2, mininterval=2) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield progress
