"""One job in a folder at a time."""

import errno
import fcntl
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

LOCK, OWNER = ".lock", ".owner"
BEAT, SILENCE = 3.0, 30.0  # seconds between signs of life, and without any from a job that died


def _in_use(folder: Path, where: str = "") -> InputError:
    return InputError(
        f"{folder} is in use by another job{where}; wait for it, or choose another --out"
    )


def _read(path: Path) -> list[str]:
    """Return the host, a token for the job, and a count."""
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace").split()
    return []


def _wait_for_silence(folder: Path) -> None:
    """The clocks of two hosts need not agree, so it watches the count."""
    seen, deadline = _read(folder / OWNER), time.monotonic() + SILENCE
    while seen and seen[0] != socket.gethostname() and time.monotonic() < deadline:
        time.sleep(BEAT / 4)
        if (now := _read(folder / OWNER)) != seen:
            if now:
                raise _in_use(folder, f", on {now[0]}")
            if not (folder / OWNER).exists():
                return


@contextmanager
def _signs_of_life(path: Path) -> Iterator[None]:
    """On a parallel file system flock may hold within a node alone."""
    me, done = [socket.gethostname(), secrets.token_hex(6)], threading.Event()

    def sign(count: int) -> None:
        with suppress(OSError), open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "w") as file:  # noqa: PTH123
            file.write(f"{' '.join(me)} {count:012}".ljust(300))  # in place, even on a full disk

    def beat() -> None:
        count = 0
        while not done.wait(BEAT):
            if len(owner := _read(path)) == 3 and owner[1] != me[1]:  # both began at one moment
                print(
                    f"error: {_in_use(path.parent, f', on {owner[0]}')}",
                    file=sys.stderr,
                    flush=True,
                )
                os._exit(InputError.exit_status)
            sign(count := count + 1)

    sign(0)
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        with suppress(OSError):
            path.unlink()


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    """A job that is killed leaves none that is stale."""
    with (folder / LOCK).open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _in_use(folder) from None
            if "TDKS_NO_LOCK" not in os.environ:
                raise InputError(
                    f"{folder} is on a file system without locks ({error.strerror}); choose "
                    "another, or set TDKS_NO_LOCK=1 and see yourself that only one job writes it"
                ) from None
        _wait_for_silence(folder)
        with _signs_of_life(folder / OWNER):
            yield
