"""Stop promptly on Ctrl-C or a request to terminate, and never for a log that cannot be written."""

import contextlib
import io
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, NoReturn

from evosim.cli.main import INTERRUPTED
from evosim.common.shells import as_command

# Time to save checkpoints. After that the process ends as if killed, which damages nothing.
_SECONDS_OF_GRACE = 1.5


class _LossyStream(io.FileIO):
    """A stream that drops whatever a full disk or a closed pipe refuses."""

    def write(self, data: Any) -> int:
        with contextlib.suppress(OSError):
            super().write(data)
        return len(data)


def _ignore_stderr_failures() -> None:
    stderr = sys.__stderr__
    if stderr and stderr is sys.stderr and not stderr.isatty():
        log = _LossyStream(stderr.fileno(), "w", closefd=False)
        sys.stderr = io.TextIOWrapper(log, stderr.encoding, stderr.errors, write_through=True)


class Interruption:
    def __init__(self, command_line: list[str]) -> None:
        self._command_line = command_line
        self.message = "Stopped."
        self.happened = False
        self._leaving = threading.Lock()

    def advise_resuming(self, added: list[str]) -> None:
        """Have Ctrl-C print the command that resumes: the one typed, with the `added` words."""
        command = as_command([*self._command_line, *added])
        self.message = f"Stopped. To go on, run:\n{command}"

    def leave(self) -> NoReturn:
        """Exit now, without waiting for threads that are compiling or deep in the theory."""
        with self._leaving:
            with contextlib.suppress(OSError, ValueError):
                sys.stdout.flush()
            # Not through sys.stderr, whose lock another thread may hold.
            encoding = os.device_encoding(2) or getattr(sys.stderr, "encoding", None) or "utf-8"
            with contextlib.suppress(OSError):
                os.write(2, f"\n{self.message}\n".encode(encoding, "backslashreplace"))
            os._exit(INTERRUPTED)

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        """Handle SIGINT and SIGTERM. Compiled code delays handlers, so a thread watches too."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        _ignore_stderr_failures()
        reader, writer = socket.socketpair()
        writer.setblocking(False)
        wakeup = signal.set_wakeup_fd(writer.fileno())
        handlers = {n: signal.signal(n, self._on_signal) for n in (signal.SIGINT, signal.SIGTERM)}
        threading.Thread(target=self._watch, args=(reader,), daemon=True).start()
        try:
            yield
        finally:
            # Libraries turn an interrupt into errors of their own.
            if self.happened:
                self.leave()
            for number, handler in handlers.items():
                signal.signal(number, handler)
            signal.set_wakeup_fd(wakeup)
            writer.close()

    def _on_signal(self, number: int, frame: object) -> None:
        if not self.happened:
            self.happened = True
            # Python would print an interrupt that falls in a finalizer, or in a C library's import.
            sys.unraisablehook, sys.excepthook = lambda *_: None, lambda *_: None
            raise KeyboardInterrupt

    def _watch(self, reader: socket.socket) -> None:
        with reader:
            while received := reader.recv(1):
                if received[0] in (signal.SIGINT, signal.SIGTERM):
                    time.sleep(_SECONDS_OF_GRACE)
                    self.leave()
