"""The checkpoint is a store of keyed records, which knows nothing of what they hold."""

from .records import Store, current_store, open_store, using
from .trees import Rows, for_storage

__all__ = ["Rows", "Store", "current_store", "for_storage", "open_store", "using"]
