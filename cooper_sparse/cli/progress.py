"""Progress is shown on standard error, once a run has turned out to be long."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..parallel.ending import if_stopped

_PATIENCE = 3.0
"""The first report comes after this many seconds."""
_ERASE = "\r\x1b[K"


class _Reporter(logging.Handler):
    """A terminal gets one live line. A log gets plain lines, ever sparser, so that a day's run does not fill it."""

    def __init__(self) -> None:
        super().__init__()
        self.began = time.monotonic()
        self.next_report = self.began + _PATIENCE
        self.live = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self.shown = False
        self.stage = ""
        """This point of a study stands before each message."""
        self.latest = ""
        """The last message that was not a step stands before the steps of the next solve."""

    def emit(self, record: logging.LogRecord) -> None:
        is_step, is_warning = hasattr(record, "step"), record.levelno >= logging.WARNING
        if hasattr(record, "stage"):
            self.stage, self.latest = record.getMessage(), ""
        elif not is_step:
            self.latest = record.getMessage()
        if (now := time.monotonic()) < self.next_report and not is_warning:
            return
        elapsed = now - self.began
        parts = [self.stage, record.getMessage() if is_step else "", self.latest]
        if is_step and self.latest:
            parts[-1] = f"after {self.latest}"
        text = f"[{elapsed:.0f} s] {'; '.join(part for part in parts if part)}"
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        self.next_report = now + (0.1 if self.live else min(max(_PATIENCE, elapsed / 10), 300))
        try:
            self._show(text, lasting=is_warning)
        except OSError:
            # A log on a full disk, or a terminal that has gone, must not cost the run.
            self.next_report = now + 300

    def _show(self, text: str, lasting: bool) -> None:
        if self.live and not lasting:
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            self.shown = True
            print(_ERASE + text[: width - 1], end="", file=sys.stderr, flush=True)
        else:
            self.erase()
            print(text, file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self.shown:
            self.shown = False
            os.write(sys.stderr.fileno(), _ERASE.encode())


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, reporter = logging.getLogger("cooper_sparse"), _Reporter()
    level = logger.level
    logger.addHandler(reporter)
    logger.setLevel(logging.INFO)
    try:
        with if_stopped(reporter.erase):
            yield
    finally:
        logger.setLevel(level)
        logger.removeHandler(reporter)
        reporter.erase()
