"""A 25 by 25 Morse sweep at 120 points, on one worker and on two.

The target is a ratio of at least 1.6 on two idle cores, with flat memory. The times are those of
the whole command, start-up included. Memory is the resident size of the command and its workers,
at its largest while the table fills its second fifth, and while it fills its last.
"""

import contextlib
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from harness import EXAMPLES, print_machine, print_table


def run(side: int, workers: int) -> tuple[float, list[float], list[dict[str, str]]]:
    """The seconds, the peak megabytes in each fifth of the points, and the rows."""
    with tempfile.TemporaryDirectory() as scratch:
        table, peaks = Path(scratch, "morse.csv"), [0.0] * 6
        command = [sys.executable, "-m", "minorant", "sweep", EXAMPLES / "morse.mnt"]
        command += ["--set", "n=120", "--vary", f"L=0.08:2:{side}", "--vary", f"G=0.08:2:{side}"]
        command += ["--workers", str(workers), "--output", table]
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while True:
            with contextlib.suppress(psutil.TimeoutExpired):
                if status := process.wait(0.25):
                    raise SystemExit(f"the sweep ended with status {status}")
                break
            with contextlib.suppress(psutil.Error, FileNotFoundError):
                fifth = 5 * (table.read_bytes().count(b"\n") - 1) // side**2
                size = sum(one.memory_info().rss for one in (process, *process.children()))
                peaks[fifth] = max(peaks[fifth], size / 1e6)
        seconds = time.perf_counter() - start
        return seconds, peaks, list(csv.DictReader(table.read_text().splitlines()))


def main() -> None:
    print_machine()
    run(3, 1)  # compiles the kernels, if need be
    runs = {workers: run(25, workers) for workers in (1, 2)}
    answers = [[(row["value"], row["bound"]) for row in rows] for _, _, rows in runs.values()]
    print_table(
        ["workers", "seconds", "speed-up", "MB early", "MB late", "points with a bound"],
        (
            [
                n,
                seconds,
                runs[1][0] / seconds,
                peaks[1],
                peaks[4],
                sum(r["bound"] != "" for r in rows),
            ]
            for n, (seconds, peaks, rows) in runs.items()
        ),
    )
    print(
        f"\nThe two tables hold {'the same' if answers[0] == answers[1] else 'DIFFERENT'} numbers."
    )


if __name__ == "__main__":
    main()
