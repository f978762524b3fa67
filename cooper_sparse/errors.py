"""These are the ways in which a run can fail. Every message is one line that names the cause."""

import os


class InputError(ValueError):
    """The problem is malformed or cannot be posed as given. The command exits with status 2."""


class NormalStateError(InputError):
    """Another instability, such as magnetism, has already set in at this temperature."""


class SplitError(InputError):
    """Ω_c is too low for this temperature: the low-energy region is empty, or the high-energy part is unstable."""


class EmptyGridError(InputError):
    """The temperature is so high that no frequency lies below the model's cutoff."""


class SolverError(RuntimeError):
    """A solve did not reach its tolerance. The command exits with status 1."""


class AccuracyWarning(UserWarning):
    """A number may be less accurate than it looks. The same text is in the result's ``warnings``."""


def explain_error(error: Exception) -> tuple[str, int]:
    """Return one line for the user, and the exit status."""
    if isinstance(error, MemoryError):
        message = "out of memory; use a coarser mesh or more machines"
    elif is_expected(error):
        message = str(error)
    else:
        message = f"unexpected {error!r}; set COOPER_SPARSE_TRACEBACK=1 to see where"
    return " ".join(message.splitlines()), 2 if isinstance(error, InputError) else 1


def is_expected(error: Exception) -> bool:
    """Tell whether the input or the machine is to blame, rather than the code."""
    return isinstance(error, InputError | SolverError | OSError | MemoryError)


def wants_traceback() -> bool:
    return bool(os.environ.get("COOPER_SPARSE_TRACEBACK"))
