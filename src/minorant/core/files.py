"""The one place that decodes users' text files, and the one that writes files safely."""

import codecs
import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from minorant.core.errors import InputError, Location, TooLarge

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class WriteError(InputError, OSError):
    """A file could not be written. It is an `OSError` too, for callers who expect one."""


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with open(path, "rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f'cannot read "{path}": {cause}', "Check the path.") from None
    if len(data) > limit:
        raise TooLarge(
            f'"{path}" is larger than the limit of {limit / 1e6:g} MB', "Use a smaller file."
        )
    return data


def read_text(path: Path, limit: int) -> str:
    return decoded(read_bytes(path, limit), path)


def decoded(data: bytes, path: Path) -> str:
    """The text of a file in any usual encoding, with every line ending as a newline."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Legacy code pages agree on ASCII, which holds every keyword, digit and operator.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as plain text.", Location(str(path)))
    return re.sub(r"\r+\n|[\r\x85\u2028\u2029]", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside most characters.
    if data[1::2].count(0) > len(data) / 4:
        return "utf-16-le"
    return "utf-16-be" if data[::2].count(0) > len(data) / 4 else "utf-8"


def check_writable(path: Path) -> None:
    """Refuse an output path before the work starts, so that no result is lost."""
    if path.is_dir():
        raise InputError(f'cannot write "{path}": it is a folder', "Give a file name.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f'cannot write "{path}": its folder is missing or read-only', "Choose another place."
        )


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names `path` and the cause."""
    try:
        yield
    except (WriteError, BrokenPipeError):  # a pipe breaks when its reader leaves, as `head` does
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
        cause = "the disk is full" if full else error.strerror or str(error)
        remedy = "Free some space, or choose another place." if full else "Choose another place."
        failure = WriteError(f'cannot write "{path}": {cause}', remedy)
        failure.errno = error.errno
        raise failure from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` only if the block ends normally.

    A file that is replaced keeps its mode, and a private one is private while it is written.
    """
    check_writable(path)
    with naming(path):
        if path.exists() and not path.is_file():  # a device or a pipe must not be renamed over
            yield path
            return
        target = path.resolve()
        scratch = target.with_name(f".{target.stem[:50]}.{os.getpid()}.partial{target.suffix}")
        try:
            if target.exists():
                scratch.touch(0o600)
            yield scratch
            if target.exists():
                with suppress(OSError):  # some file systems have no modes
                    shutil.copymode(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
