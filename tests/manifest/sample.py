"""A small model with one of everything, so that these tests need no protocol."""

from typing import Annotated

import pytest
from pydantic import Field, model_validator

from lonform.errors import InvalidInput
from lonform.manifest.loader import load_document, parse_text
from lonform.manifest.types import (
    Boolean,
    Choice,
    HostPort,
    Integer,
    Model,
    Name,
    Number,
    OneOrMany,
    Secret,
    Text,
)


class Mode(Choice):
    ONLINE = "online"
    SOFT_OFFLINE = "soft-offline"


class Peer(Model):
    host: Text
    port: Integer = 1319


class Device(Model):
    slot: Annotated[Integer, Field(ge=1, le=127)]
    id: Text | None = None
    mode: Mode = Mode.ONLINE
    locked: Boolean = False
    share: Number = 0.5
    to: OneOrMany[Text] = Field([])
    peers: list[Name | Peer] = Field([])
    udp: HostPort | None = None
    key: Secret | None = None


class Link(Model):
    port: Integer | None = None
    baud: Integer | None = None

    @model_validator(mode="after")
    def _has_a_port(self):
        if self.port is None:
            raise ValueError("give a port")
        return self


class Bus(Model):
    link: Link | None = None
    devices: dict[Name, Device] = Field({})
    pairs: list[list[Name]] = Field([])


class Root(Model):
    site: Name = "site"
    bus: Bus = Bus()


def tree(text, name="site.yaml"):
    document = parse_text(text, name)
    assert document.problems == []
    return document.source.root


def build(text, name="site.yaml"):
    model, problems = parse_text(text, name).build(Root)
    return model, [str(problem) for problem in problems]


def device(fields):
    model, problems = build(f"bus:\n  devices:\n    a: {{slot: 1, {fields}}}\n")
    assert problems == []
    return model.bus.devices["a"]


def refusal(text, name="site.yaml"):
    with pytest.raises(InvalidInput) as raised:
        parse_text(text, name)
    return str(raised.value)


def write_site(folder, contents):
    """Write the files, and load the first."""
    for name, text in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_document(folder / next(iter(contents)))
