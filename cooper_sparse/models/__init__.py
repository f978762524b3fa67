"""These are the models. To add one, write a subclass of `Model` in a file named after its kind, and list it here."""

import importlib

from .base import Model

KINDS = {
    "rietschel-sham": "RietschelSham",
    "gapped-boson": "GappedBoson",
    "static-shell": "StaticShell",
    "eliashberg": "Eliashberg",
    "epw": "EPW",
    "electron-gas": "ElectronGas",
    "hubbard": "Hubbard",
    "wannier": "Wannier",
    "tabulated": "Tabulated",
    "dca": "DCA",
    "operator": "Operator",
}


def model_class(kind: str) -> type[Model]:
    """Imported on demand, so that a small run loads only its own model."""
    return getattr(importlib.import_module(f".{kind.replace('-', '_')}", __name__), KINDS[kind])
