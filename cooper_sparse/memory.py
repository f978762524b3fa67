"""Amounts of memory are found and printed here."""

from .parallel.machine import available_memory

__all__ = ["available_memory", "format_bytes"]


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
