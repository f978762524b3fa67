"""After SIGTERM or Ctrl-C the process tidies up, says what is kept on the disk, and ends at once.

It does not unwind, since the other ranks may be anywhere, and PETSc's objects are freed by all ranks together.
"""

import os
import signal
import socket
import threading
import time

from ..parallel import Ranks
from ..parallel.ending import wind_up

_GRACE = 0.25
"""A rank has this many seconds to answer a signal. Open MPI's SIGKILL follows its SIGTERM after one."""

_speaking = threading.Lock()


def stop_on_signals(ranks: Ranks) -> None:
    """Handle both signals from now on. One that is ignored, as Ctrl-C is in a background job, stays so."""
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) != signal.SIG_IGN]
    listener, sender = socket.socketpair()
    sender.setblocking(False)

    def handle(number: int, frame: object) -> None:
        # The other ranks work on until their watchers end them, since the first may be waiting for them inside PETSc.
        if ranks.rank == 0:
            _stop(number, ranks)

    def watch() -> None:
        """Stand in for the handler, which Python cannot run during a long transform or a wait for another rank."""
        with listener, sender:
            while (number := listener.recv(1)[0]) not in numbers:
                pass
            time.sleep(_GRACE)
            _stop(number, ranks)

    signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    for number in numbers:
        signal.signal(number, handle)
    threading.Thread(target=watch, daemon=True).start()


def _stop(number: int, ranks: Ranks) -> None:
    notes = wind_up()
    if not _speaking.acquire(blocking=False):
        return
    try:
        if ranks.rank == 0:
            if number == signal.SIGINT:
                words = ["interrupted", *notes]
            else:
                words = ["stopped by SIGTERM", *(notes or ["nothing is kept without --checkpoint FILE"])]
            # Not print: the signal may have come in the middle of one.
            os.write(2, f"error: {'; '.join(words)}\n".encode(errors="replace"))
        if ranks.size > 1:
            # The launcher kills the others when one ends, so they get time to tidy up.
            time.sleep(2 * _GRACE if ranks.rank == 0 else _GRACE)
    finally:
        os._exit(128 + number)
