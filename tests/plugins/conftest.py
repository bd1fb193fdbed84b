import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).with_name("package")
SITE = """\
lonform: 1
site: barn
relays:
  port: socket://127.0.0.1:4001
  boards:
    door: {unit: 1, delay: 5}
    fan: {unit: 2, follows: door}
"""


@pytest.fixture
def install(tmp_path_factory, monkeypatch):
    """Puts a distribution with one entry point on sys.path, and returns its folder.

    With `code`, it has a module of its own name, in which RELAYS and `replace` are known.
    """
    monkeypatch.syspath_prepend(PACKAGE)
    names = []

    def install(entry_point="relays = lonform_relays:RELAYS", name="lonform_relays", code=None):
        folder = tmp_path_factory.mktemp("site-packages")
        metadata = folder / f"{name}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (metadata / "entry_points.txt").write_text(f"[lonform.systems]\n{entry_point}\n")
        if code:
            head = "from dataclasses import replace\nfrom lonform_relays import *\n"
            (folder / f"{name}.py").write_text(head + code)
        monkeypatch.syspath_prepend(folder)
        names.append(name)
        return folder

    yield install
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def barn(lonform):
    """A site of two relay boards in the current folder."""
    Path("site.yaml").write_text(SITE)
