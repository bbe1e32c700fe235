"""Ctrl-C and SIGTERM: stop with a clean-up, but not in the middle of a step that must be whole."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

# What batch systems send before they kill, and what a closed terminal sends.
TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def terminating_like_ctrl_c() -> Iterator[None]:
    """Turn those signals into an exception. One that is ignored, as under nohup, stays so."""

    def stop(number: int, frame: Any) -> None:
        raise Terminated(number)

    with _handling([n for n in TERMINATING if signal.getsignal(n) == signal.SIG_DFL], stop):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back, until the end of the block, the signals that would raise an exception in it."""
    arrived: list[int] = []
    raising = [n for n in (signal.SIGINT, *TERMINATING) if callable(signal.getsignal(n))]
    try:
        with _handling(raising, lambda number, frame: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def _handling(numbers: Sequence[int], handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread is interrupted, and only it may set handlers
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
