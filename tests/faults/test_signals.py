"""The real process, signalled in the middle of an apply to `sim serve`."""

import json
import signal
import time

import pytest

from tests.cli.support import steps_begun
from tests.processes import edit, serving, start

APPLY = ("apply", "--yes", "--target", "lon", "--format", "json")


def signalled(number):
    with start(*APPLY, "--parallel", "1") as process:
        while steps_begun() < 12:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.002)
        process.send_signal(number)
        out, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors
    return process.returncode, out


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["SIGKILL", "SIGINT"])
def test_the_next_apply_finishes_the_job(lonform, office, number):
    edit("lon.yaml", "  domains:", "  read_share: 1\n  domains:")
    with serving():
        code, out = signalled(number)
        if number == signal.SIGINT:
            result = json.loads(out)
            assert (code, result["stopped"], result["offline"]) == (1, "it was interrupted", [])
            assert result["not_done"]
        else:
            assert code == -number
        assert lonform(*APPLY, "--parallel", "8").json["done"]
        lonform("drift", "--target", "lon")
