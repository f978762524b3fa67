"""What can go wrong. Every message is one line that names the cause."""


class InputError(ValueError):
    """The problem is malformed or cannot be posed as given. The command exits with status 2."""


class NormalStateError(InputError):
    """Another instability, such as magnetism, has already set in at this temperature."""


class SplitError(InputError):
    """Ω_c is too low for this temperature: the low-energy region is empty, or the high-energy part is unstable."""


class SolverError(RuntimeError):
    """A solve did not reach its tolerance. The command exits with status 1."""


class AccuracyWarning(UserWarning):
    """A number may be less accurate than it looks. The same text is in the result's ``warnings``."""
