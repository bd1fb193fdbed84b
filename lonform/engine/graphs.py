"""networkx, imported at its first use: that takes as long as checking 5,000 bindings."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["nx"]


class _OnFirstUse:
    def __getattr__(self, name: str) -> object:
        return getattr(import_module("networkx"), name)


if TYPE_CHECKING:
    import networkx as nx
else:
    nx = _OnFirstUse()
