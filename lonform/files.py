"""Reading files as people save them, and writing files whole or not at all."""

import codecs
import os
import re
import stat
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from lonform.errors import Diagnostic, InvalidInput, LonformError, Position, did_you_mean

MEGABYTE = 1024 * 1024
MAX_FILE_BYTES = 16 * MEGABYTE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")
_WESTERN = "windows-1252"
# Other code pages read as runs of accented letters, or as such letters mixed with rare signs.
_RARE_SIGN, _ACCENTED = "[£¤¥¦¨ª¬¯³¸¹¼½¾×÷ƒ†‡ˆ‰˜]", "[À-ÖØ-öø-ÿŒœŠšŽžŸ]"
_NOT_WESTERN = re.compile(
    f"{_ACCENTED}{{4}}|[¡-¿]{_ACCENTED}[¡-¿]{_ACCENTED}"
    f"|{_RARE_SIGN}(?:{_RARE_SIGN}|{_ACCENTED})|{_ACCENTED}{_RARE_SIGN}"
)
_TYPED_BY_PEOPLE = (".yaml", ".yml", ".j2", ".csv", ".xif", ".nxe", ".key")
_DOS_END_OF_FILE = "\x1a"
_SAVE_AS_UTF8 = "Save it as plain text in UTF-8."

_unwritten: ContextVar[Mapping[str, bytes] | None] = ContextVar("unwritten", default=None)


class SavedText(NamedTuple):
    """A file's text with its own line endings, and what it takes to save it the same way."""

    text: str
    encoding: str
    byte_order_mark: bytes

    @property
    def plain(self) -> str:
        """With lines ending in LF, and without the mark that DOS put at the end."""
        return with_plain_line_endings(self.text).rstrip(_DOS_END_OF_FILE)


@contextmanager
def as_if(contents: Mapping[Path, bytes]) -> Iterator[None]:
    """Meanwhile these files read as this, so that an edit can be tried before it is written."""
    token = _unwritten.set({os.path.realpath(path): data for path, data in contents.items()})
    try:
        yield
    finally:
        _unwritten.reset(token)


def read_bytes(path: Path | str, *, limit: int = MAX_FILE_BYTES) -> bytes:
    path = Path(path)
    try:
        if (unwritten := _unwritten.get()) and os.path.realpath(path) in unwritten:
            return unwritten[os.path.realpath(path)]
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise _invalid(path, f"this is {kind}, not a file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise _invalid(path, "there is no such file", similar_file(path)) from None
    except OSError as error:
        raise _invalid(path, f"cannot read the file: {error.strerror}") from None
    except ValueError:
        raise _invalid(path, "this is not a valid file name") from None
    if len(data) > limit:
        raise _invalid(path, f"the file is larger than the limit of {limit / MEGABYTE:g} MB")
    return data


def read_text(path: Path | str, *, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with lines ending in LF."""
    return read_as_saved(path, limit=limit).plain


def read_typed_text(path: Path | str) -> str:
    """As `read_text`, for a file whose words become names: another code page would garble them."""
    return typed_text(read_as_saved(path), path)


def typed_text(saved: SavedText, path: Path | str) -> str:
    text = saved.plain
    if saved.encoding == _WESTERN and (garbled := _NOT_WESTERN.search(text)):
        position = Position(str(path), text.count("\n", 0, garbled.start()) + 1)
        message = f"the encoding is not UTF-8, and Windows-1252 would give {garbled[0]!r} here"
        raise InvalidInput(Diagnostic(message, position, _SAVE_AS_UTF8))
    return text


def composed(text: str) -> str:
    """One form for an accented letter, which macOS may save as a letter and an accent."""
    return unicodedata.normalize("NFC", text)


def read_as_saved(path: Path | str, *, limit: int = MAX_FILE_BYTES) -> SavedText:
    return decode(read_bytes(path, limit=limit), path)


def decode(data: bytes, path: Path | str) -> SavedText:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise _invalid(path, "this is a workbook, document or archive, not text", _SAVE_AS_UTF8)
    mark, encoding = _encoding_of(data)
    data = data[len(mark) :]
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if mark or encoding != "utf-8" or _UTF8_LETTER.search(data):
            raise _undecodable(path, error, encoding) from None
        encoding = _WESTERN
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as second_error:
            raise _undecodable(path, second_error, encoding) from None
    return SavedText(text, encoding, mark)


def with_plain_line_endings(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def similar_file(path: Path) -> str:
    """A "did you mean" among the neighbours of a file that is not there."""
    try:
        return did_you_mean(path.name, (entry.name for entry in path.parent.iterdir()))
    except (OSError, ValueError):
        return ""


def safe_file_name(name: str) -> str:
    """Any name as one path component; different names stay different."""
    return quote(name, safe="").replace(".", "%2E")


def require_absent(path: Path) -> None:
    if path.exists():
        raise LonformError(
            f"{path} exists, so nothing was written", "Choose another --out, or pass --overwrite."
        )


def require_not_typed(path: Path) -> None:
    """A result may replace an earlier result, and never a file that a person wrote."""
    if path.suffix.lower() in _TYPED_BY_PEOPLE and path.is_file():
        raise LonformError(f"{path} exists, and is not a result of lonform", "Choose another name.")


def write_atomically(path: Path | str, data: bytes | str, *, private: bool = False) -> None:
    """Replace a file in one step, making its folder. A private file is for its owner alone."""
    content = data.encode() if isinstance(data, str) else data
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(content)  # a device or a pipe must not be replaced
        else:
            _replace(Path(os.path.realpath(path)), content, private)
    except OSError as error:
        raise LonformError(f"cannot write {path}: {error.strerror}") from None


def _replace(target: Path, content: bytes, private: bool) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = write_beside(target, content, private=private)
    try:
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def write_beside(target: Path, content: bytes, *, private: bool = False) -> Path:
    """A hidden file, safely on the disk, that can take the target's place. Raises OSError."""
    draft = target.with_name(f".{os.urandom(8).hex()}.tmp")
    mode = 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not private and target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
    except BaseException:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
        raise
    return draft


def _encoding_of(data: bytes) -> tuple[bytes, str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return mark, encoding
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return b"", "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return b"", "utf-16-be"
    return b"", "utf-8"


def _undecodable(path: Path | str, error: UnicodeDecodeError, encoding: str) -> InvalidInput:
    before = with_plain_line_endings(error.object[: error.start].decode(encoding, "replace"))
    position = Position(str(path), before.count("\n") + 1)
    message = f"the encoding is mixed or unknown: this line is not valid {encoding.upper()}"
    return InvalidInput(Diagnostic(message, position, _SAVE_AS_UTF8))


def _invalid(path: Path | str, message: str, remedy: str = "") -> InvalidInput:
    return InvalidInput(Diagnostic(message, Position(str(path)), remedy))
