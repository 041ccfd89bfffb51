"""Worker processes on this machine, which end with it and never run the user's own files."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor

import psutil

_SECONDS_BETWEEN_LOOKS = 0.5


@contextlib.contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    # Unlike the standard library's, its processes do not run the user's script again.
    from loky import ProcessPoolExecutor

    with contextlib.ExitStack() as stack:
        # This keeps a file of the user's, such as a random.py, from standing in for a library.
        stack.enter_context(_added_to_environment("PYTHONSAFEPATH", "1"))
        # After Ctrl-C, a helper process removes the pool's semaphores, and need not say so.
        stack.enter_context(_added_to_environment("PYTHONWARNINGS", "ignore:resource_tracker"))
        pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
        stack.callback(pool.shutdown, kill_workers=True)
        # The first task starts the workers.
        with _starting_deaf_to_ctrl_c():
            pool.submit(int)
        yield pool


@contextlib.contextmanager
def _added_to_environment(name: str, value: str) -> Iterator[None]:
    usual = os.environ.get(name)
    os.environ[name] = f"{usual},{value}" if usual else value
    try:
        yield
    finally:
        if usual is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = usual


@contextlib.contextmanager
def _starting_deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here leave Ctrl-C to this one, even before they run any code of ours."""
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            from ctypes import windll

            windll.kernel32.SetConsoleCtrlHandler(None, True)
            stack.callback(windll.kernel32.SetConsoleCtrlHandler, None, False)
        else:
            from multiprocessing import resource_tracker

            # Otherwise it starts with the first worker, and unblocks the signal as it does.
            resource_tracker.ensure_running()
            usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
        yield


def _serve(parent_id: int) -> None:
    """Have this worker end when its parent does, even if that is killed."""

    def end_with_parent() -> None:
        # Not by os.getppid, which on Windows names the parent even after its end.
        with contextlib.suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
