"""A channel for progress messages. Nothing is shown unless a caller listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A listener gets the text, and whether it should stay on screen.
Listener = Callable[[str, bool], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(text: str, *, lasting: bool = False) -> None:
    """Say what is going on. The next message replaces this one unless it is `lasting`."""
    if listener := _listener.get():
        listener(text, lasting)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
