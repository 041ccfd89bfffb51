"""Has Ctrl-C end a script without a traceback, from its first import on."""

import os
import signal
import sys
import threading
from pathlib import Path

_INTERRUPTED = 130
# Time for worker processes to be shut down. Threads that are still computing are not waited for.
_SECONDS_OF_GRACE = 1.5


def _leave(*_: object) -> None:
    try:
        sys.stdout.flush()
        os.write(2, b"\nStopped.\n")
    finally:
        os._exit(_INTERRUPTED)


def _on_ctrl_c(*_: object) -> None:
    # Libraries turn an interrupt into errors of their own, or drop it, so any error now means stop.
    sys.excepthook = sys.unraisablehook = _leave
    threading.Timer(_SECONDS_OF_GRACE, _leave).start()
    raise KeyboardInterrupt


# A notebook that imports a script's models keeps its own handler.
if Path(__file__).resolve().parents[1] in Path(sys.argv[0]).resolve().parents[1:2]:
    signal.signal(signal.SIGINT, _on_ctrl_c)
