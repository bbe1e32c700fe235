"""Ctrl-C and SIGTERM: stop with a clean-up, but not in the middle of a step that must be whole."""

import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType

# What batch systems send before they kill, and what a closed terminal sends.
TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """One of those signals has arrived. Whatever cleans up after Ctrl-C does so for it too."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def terminating_like_ctrl_c() -> Iterator[None]:
    """Turn those signals into an exception. One that is ignored, as under nohup, stays so."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise Terminated(number)

    unhandled = [number for number in TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(unhandled, stop):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back, until the end of the block, the signals that would raise an exception in it."""
    arrived: list[int] = []
    stopping = (signal.SIGINT, *TERMINATING)
    raising = [number for number in stopping if callable(signal.getsignal(number))]
    try:
        with _handling(raising, lambda number, frame: arrived.append(number)):
            yield
    finally:
        if arrived:
            signal.raise_signal(arrived[0])


@contextmanager
def _handling(
    numbers: Sequence[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    """Within the block, these signals call `handler`."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread is interrupted, and only it may set handlers
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
