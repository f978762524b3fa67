"""Progress on standard error, once a run has turned out to be long."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE = 3.0
"""Seconds before the first report, and between lines in a log file."""


class _Reporter(logging.Handler):
    """One live line on a terminal; plain lines elsewhere."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self.stack, self.began = stack, time.monotonic()
        self.next_report = self.began + _PATIENCE
        self.status: Any = None
        self.stage = ""
        """The point of a study, which stands before each message."""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if hasattr(record, "stage"):
            self.stage, message = f"{message}; ", "starting"
        if (now := time.monotonic()) < self.next_report:
            return
        text = f"[{now - self.began:.0f} s] {self.stage}{message}"
        if not sys.stderr.isatty():
            self.next_report = now + _PATIENCE
            print(text, file=sys.stderr, flush=True)
            return
        from rich.console import Console
        from rich.markup import escape

        self.status = self.status or self.stack.enter_context(Console(stderr=True).status(""))
        self.status.update(escape(text))


@contextmanager
def showing_progress() -> Iterator[None]:
    logger = logging.getLogger("cooper_sparse")
    with ExitStack() as stack:
        logger.addHandler(reporter := _Reporter(stack))
        stack.callback(logger.removeHandler, reporter)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.INFO)
        yield
