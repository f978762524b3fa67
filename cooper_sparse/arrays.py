"""These are the names of the array types that the package passes around."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Product = Callable[[Array], Array]
