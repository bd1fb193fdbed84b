import errno
import sys

import pytest

from lonform.causes import cause_of


@pytest.mark.parametrize("platform", ["linux", "win32"])
@pytest.mark.parametrize(
    ("error", "expected"),
    [
        # As the two event loops of Windows raise them.
        (ConnectionRefusedError(errno.EINVAL, "The remote computer refused"), "Connection refused"),
        (OSError(errno.ECONNREFUSED, "Connect call failed ('::1', 23)"), "Connection refused"),
        (OSError(errno.EHOSTUNREACH, "Connect call failed ('::1', 23)"), "No route to host"),
        (OSError(errno.ETIMEDOUT, "Connect call failed ('::1', 23)"), "Connection timed out"),
    ],
)
def test_failed_connection_has_the_same_words_everywhere(monkeypatch, platform, error, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        assert cause_of(error) == expected
