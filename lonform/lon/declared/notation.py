"""How IDs, addresses and ranges are written in a manifest."""

import re
from collections.abc import Callable
from typing import Annotated, NamedTuple, TypeVar

from pydantic import PlainValidator, WithJsonSchema

from lonform.lon.wire.tables import DOMAIN_ID_LENGTHS

LOCATION_LENGTH = 6

_T = TypeVar("_T")
_SEPARATORS = re.compile(r"[\s:\-]")
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})*")
_ADDRESS = re.compile(r"\s*([0-9]{1,5})\s*/\s*([0-9]{1,5})\s*")
_NUMBER = r"\s*(0[xX][0-9a-fA-F]{1,6}|[0-9]{1,7})\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:-{_NUMBER})?")


class SubnetNode(NamedTuple):
    subnet: int
    node: int

    def __str__(self) -> str:
        return f"{self.subnet}/{self.node}"


class Span(NamedTuple):
    first: int
    last: int


def parse_hex(text: str, what: str, lengths: tuple[int, ...], example: str) -> bytes:
    digits = _SEPARATORS.sub("", text.strip().removeprefix("0x").removeprefix("0X"))
    if not _HEX.fullmatch(digits) or len(digits) // 2 not in lengths:
        counts = [str(2 * length) for length in lengths]
        allowed = " or ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
        raise ValueError(f"{what} is {allowed} hex digits, such as {example}")
    return bytes.fromhex(digits)


def parse_neuron_id(text: str) -> bytes:
    if re.fullmatch(r"\s*\d[.,]\d+[eE]\+?\d+\s*|\s*\d[eE]\+\d+\s*", text):
        raise ValueError(
            f"a spreadsheet turned this Neuron ID into the number {text.strip()} and its digits "
            "are lost; format the column as text and enter the ID again"
        )
    return parse_hex(text, "a Neuron ID", (6,), "050012345678")


def parse_program_id(text: str) -> bytes:
    return parse_hex(text, "a program ID", (8,), "9F:FF:FF:20:00:04:04:01")


def parse_domain_id(text: str) -> bytes:
    return parse_hex(text, "a domain ID", DOMAIN_ID_LENGTHS, '"2A"')


def parse_address(text: str) -> SubnetNode:
    match = _ADDRESS.fullmatch(text)
    if not match:
        raise ValueError("an address is subnet/node, such as 1/10")
    address = SubnetNode(int(match[1]), int(match[2]))
    if not 1 <= address.subnet <= 255:
        raise ValueError(f"subnet {address.subnet} is outside 1 to 255")
    if not 1 <= address.node <= 127:
        raise ValueError(f"node {address.node} is outside 1 to 127")
    return address


def parse_location(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        raise ValueError("a location holds plain ASCII characters only")
    if len(text) > LOCATION_LENGTH:
        raise ValueError(f"a device stores {LOCATION_LENGTH} characters, and this has {len(text)}")
    return text.rstrip()


def location_text(stored: bytes) -> str:
    """Tools pad a location with NULs or with spaces."""
    text = stored.partition(b"\0")[0].rstrip(b" ")
    return "".join(chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}" for byte in text)


def _span_up_to(highest: int) -> Callable[[str], Span]:
    def parse(text: str) -> Span:
        match = _RANGE.fullmatch(text)
        if not match:
            raise ValueError("expected a number or a range, such as 7 or 0-15")
        first, last = (
            int(part, 16 if "x" in part.lower() else 10)
            for part in (match[1], match[2] or match[1])
        )
        if not first <= last <= highest:
            raise ValueError(f"a range runs upwards and ends at {highest} at most")
        return Span(first, last)

    return parse


def _from_text(parse: Callable[[str], _T]) -> PlainValidator:
    def validate(value: object) -> _T:
        if not isinstance(value, str):
            raise ValueError("expected a single value")
        return parse(value)

    return PlainValidator(validate)


# An editor's YAML parser takes some IDs for numbers.
_SCALAR = WithJsonSchema({"type": ["string", "number"]})

NeuronId = Annotated[bytes, _from_text(parse_neuron_id), _SCALAR]
ProgramId = Annotated[bytes, _from_text(parse_program_id), _SCALAR]
DomainId = Annotated[bytes, _from_text(parse_domain_id), _SCALAR]
Address = Annotated[SubnetNode, _from_text(parse_address), WithJsonSchema({"type": "string"})]
Location = Annotated[str, _from_text(parse_location), _SCALAR]
GroupSpan = Annotated[Span, _from_text(_span_up_to(255)), _SCALAR]
SelectorSpan = Annotated[Span, _from_text(_span_up_to(0x2FFF)), _SCALAR]
