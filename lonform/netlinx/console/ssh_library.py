"""asyncssh, without the warnings that its own use of `cryptography` would print at every run."""

import warnings

from cryptography.utils import CryptographyDeprecationWarning

warnings.filterwarnings("ignore", category=CryptographyDeprecationWarning, module=r"asyncssh\b")

import asyncssh  # noqa: E402

__all__ = ["asyncssh"]
