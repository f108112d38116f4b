"""How far a sweep has come, on standard error."""

import datetime
import sys
import time

_LOGGED_SECONDS = 30.0
_REDRAWN_SECONDS = 0.2


class Meter:
    """One line that is redrawn on a terminal or in a notebook, and a few lines in a log."""

    def __init__(self, total: int, saved: int, shown: bool) -> None:
        self._total, self._saved, self._shown = total, saved, shown
        self._done, self._failed = saved, 0
        self._redrawn = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._open = False
        self._start = self._last = time.monotonic()
        self.say(f"{saved:,} of {total:,} points" + (" are already saved" if saved else ""))

    def say(self, text: str) -> None:
        self.close()
        self._write(text + "\n")

    def count(self, failed: bool) -> None:
        self._done += 1
        self._failed += failed
        now, left = time.monotonic(), self._total - self._done
        tenth = 10 * self._done // self._total > 10 * (self._done - 1) // self._total
        if not tenth and now - self._last < (
            _REDRAWN_SECONDS if self._redrawn else _LOGGED_SECONDS
        ):
            return
        self._last, elapsed = now, now - self._start
        seconds = elapsed * left / (self._done - self._saved) if left else elapsed
        span = datetime.timedelta(seconds=round(seconds))
        text = f"{self._done:,} of {self._total:,} points"
        text += f", {self._failed:,} failed" * bool(self._failed)
        text += f", about {span} left" if left else f", in {span}"
        self._write(f"\r{text:<70}" if self._redrawn else f"{text}\n")
        self._open = self._redrawn

    def close(self) -> None:
        self._write("\n" * self._open)
        self._open = False

    def _write(self, text: str) -> None:
        try:
            if self._shown:
                print(text, end="", file=sys.stderr, flush=True)
        except OSError:  # a closed terminal must not end a run of hours
            self._shown = False
