"""Worker processes on this machine, which end with it and never run the user's own files."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor

_SECONDS_BETWEEN_LOOKS = 0.5


@contextlib.contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    # Unlike the standard library's, its processes do not run the user's script again.
    from loky import ProcessPoolExecutor

    with contextlib.ExitStack() as stack:
        # This keeps a file of the user's, such as a random.py, from standing in for a library.
        if "PYTHONSAFEPATH" not in os.environ:
            os.environ["PYTHONSAFEPATH"] = "1"
            stack.callback(os.environ.pop, "PYTHONSAFEPATH", None)
        pool = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
        stack.callback(pool.shutdown, kill_workers=True)
        with contextlib.ExitStack() as starting:
            # The first task starts the workers, who inherit this, and so leave Ctrl-C to us.
            if hasattr(signal, "pthread_sigmask"):
                usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
                starting.callback(signal.pthread_sigmask, signal.SIG_SETMASK, usual)
            pool.submit(int)
        yield pool


def _serve(parent: int) -> None:
    """Have this worker end when its parent does, even if that is killed."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
