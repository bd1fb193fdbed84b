"""Plan, apply and audit LonWorks, Linet and NetLinx networks from YAML.

The names here are the public API; docs/api.md describes them. Every submodule is internal, except
`lonform.plugin`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lonform.api.public import apply, drift, load, plan, read
    from lonform.errors import InvalidInput, LonformError

__version__ = "0.1.0"
__all__ = ["InvalidInput", "LonformError", "apply", "drift", "load", "plan", "read"]


def __getattr__(name: str) -> object:
    # Late, so that the command starts quickly.
    if name not in __all__:
        raise AttributeError(f"module 'lonform' has no attribute '{name}'")
    module = "lonform.errors" if name[0].isupper() else "lonform.api.public"
    return getattr(import_module(module), name)
