"""Host names and addresses, as a URL list holds them."""

import re
from ipaddress import ip_address

ICSP_PORT = 1319
MAX_HOST_LENGTH = 128  # URL_STRUCT.URL

_DOTTED = re.compile(r"[0-9]{1,3}(\.[0-9]{1,3}){3}")
_HOST_NAME = re.compile(r"[a-z0-9][a-z0-9._-]*")


def canonical_host(text: str) -> str:
    """One spelling for each host. Programs in the field write 192.168.001.002."""
    if _DOTTED.fullmatch(text):
        return ".".join(str(int(part)) for part in text.split("."))
    return text.lower()


def checked_host(text: str) -> str:
    """The canonical host. It is safe to type at a console and to quote in NetLinx source."""
    host = canonical_host(text.strip())
    if len(host) > MAX_HOST_LENGTH:
        raise ValueError(f"a URL entry holds at most {MAX_HOST_LENGTH} characters")
    if not _HOST_NAME.fullmatch(host) or (re.fullmatch(r"[0-9.]+", host) and not is_ip(host)):
        raise ValueError("expected an IPv4 address or a host name, without a port")
    return host


def can_be_dialled(host: str, port: int) -> bool:
    """Whether an entry that was read from a list is fit to be typed into one."""
    try:
        checked_host(host)
    except ValueError:
        return False
    return 1 <= port <= 65535


def is_ip(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True
