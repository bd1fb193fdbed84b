"""Where address entries lead, and which messages a node takes from the network."""

from lonform.lon.wire.tables import AddressEntry, AddressKind, Restriction, Tables

# A kind, the domain ID, and the subnet and node, the subnet, or the group. A turnaround has the
# node's name instead.
Destination = tuple[AddressKind, bytes | str, int, int]

_NODE, _BROADCAST, _GROUP = AddressKind.NODE, AddressKind.BROADCAST, AddressKind.GROUP


def destination_of(tables: Tables, entry: AddressEntry) -> Destination | None:
    """Where an address entry leads on the network, if anywhere."""
    domain = tables.domains[entry.domain] if entry.domain < len(tables.domains) else None
    if domain is None:
        return None
    if entry.kind is _NODE:
        return _NODE, domain.id, entry.subnet, entry.node
    if entry.kind is _GROUP:
        return _GROUP, domain.id, entry.group, 0
    return (_BROADCAST, domain.id, entry.subnet, 0) if entry.kind is _BROADCAST else None


def accepted_by(name: str, tables: Tables) -> set[Destination]:
    accepted: set[Destination] = {(AddressKind.TURNAROUND, name, 0, 0)}
    for domain in tables.domains:
        if domain:
            accepted.add((_NODE, domain.id, domain.subnet, domain.node))
            accepted.add((_BROADCAST, domain.id, domain.subnet, 0))
            accepted.add((_BROADCAST, domain.id, 0, 0))
    for entry in tables.addresses:
        is_member = entry.kind is _GROUP and entry.restriction is not Restriction.SEND_ONLY
        if is_member and (group := destination_of(tables, entry)):
            accepted.add(group)
    return accepted


def shown(destination: Destination) -> str:
    kind, _, first, second = destination
    if kind is _BROADCAST:
        return f"subnet {first}" if first else "the whole domain"
    return {_NODE: f"{first}/{second}", _GROUP: f"group {first}"}.get(kind, "its own node")
