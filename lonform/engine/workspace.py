"""A site's folder under `.lonform/`: its lock, backups and journal. Losing it loses no state."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from lonform.engine.journal import Journal
from lonform.errors import LonformError
from lonform.files import safe_file_name, write_atomically

FOLDER = ".lonform"


class Busy(LonformError):
    """Another process holds the site's lock."""


class Workspace:
    """For one run. Simulated runs have their own, so that their backups never pass for real."""

    def __init__(self, beside: Path, site: str, *, simulated: bool = False) -> None:
        self._root, self._site = beside / FOLDER, site
        self.folder = self._root / safe_file_name(site)
        if simulated:
            self.folder /= "simulated"
        self.journal = Journal(self.folder / "journal.jsonl")
        self._run = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%fZ")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so it dies with its process."""
        from filelock import FileLock, Timeout

        lock = FileLock(self.folder / "lock", timeout=0)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise Busy(
                f"another lonform is working on the site '{self._site}', and holds its lock",
                "Wait until it ends: the lock ends with it.",
            ) from None
        except OSError as error:
            raise LonformError(
                f"cannot use the folder {self.folder}: {error.strerror}",
                f"Backups go there. Make {self._root} a folder that you can write to.",
            ) from None
        try:
            if not (self._root / ".gitignore").exists():
                write_atomically(self._root / ".gitignore", "*\n")
            yield
        finally:
            lock.release()

    def save_backup(self, name: str, data: bytes) -> Path:
        path = self.folder / "backups" / self._run / name
        write_atomically(path, data)
        return path

    def backups(self) -> list[Path]:
        """The folder of each run that has one, the newest first."""
        try:
            return sorted((self.folder / "backups").iterdir(), reverse=True)
        except OSError:
            return []

    def latest_backup(self, name: str) -> Path | None:
        with suppress(OSError):
            return next((run / name for run in self.backups() if (run / name).is_file()), None)
        return None
