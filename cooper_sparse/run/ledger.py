"""The ledger is the one part of a run that changes."""

from dataclasses import dataclass, field


@dataclass
class Ledger:
    """It counts the work of a whole run, and holds the warnings that are true whichever solves give the answer."""

    products: int = 0
    iterations: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    petsc_options: dict[str, str] = field(default_factory=dict)
