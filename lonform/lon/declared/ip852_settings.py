"""What an IP-852 interface takes from outside the manifest. It is read only when connecting."""

import os

from lonform.errors import InvalidInput, LonformError
from lonform.lon.declared.model import Ip852Model
from lonform.lon.declared.notation import parse_hex
from lonform.lon.declared.site import Site
from lonform.lon.wire.ip852_signing import SECRET_LENGTH
from lonform.manifest.types import parse_endpoint

_SECRET_KEYS = ("lon", "interface", "ip852", "secret")
_OVERRIDES = {"listen": "LONFORM_LISTEN", "outside": "LONFORM_OUTSIDE"}


def channel_secret(site: Site) -> bytes | None:
    """None unless the interface is on a signed channel."""
    interface = site.section.interface
    if not (interface and interface.ip852 and interface.ip852.secret):
        return None
    text = site.source.secret(_SECRET_KEYS, interface.ip852.secret)
    try:
        return parse_hex(text, "the secret", (SECRET_LENGTH,), "")
    except ValueError:
        raise InvalidInput(
            site.source.error(
                _SECRET_KEYS,
                f"a channel's secret is {2 * SECRET_LENGTH} hex digits, and this one is not",
                "Copy the MD5 key from the configuration server or a device, in hex and not as a "
                "text phrase. Spaces, colons and dashes may part the digits.",
            )
        ) from None


def with_overrides(model: Ip852Model) -> Ip852Model:
    """With lonform's endpoints as the environment gives them, since they differ by machine."""
    for key, variable in _OVERRIDES.items():
        if text := os.environ.get(variable, "").strip():
            try:
                model = model.model_copy(update={key: parse_endpoint(text)})
            except ValueError as error:
                raise LonformError(
                    f"the environment variable {variable} cannot be used: {error}",
                    f"Correct it, or unset it to use lon.interface.ip852.{key}.",
                ) from None
    return model
