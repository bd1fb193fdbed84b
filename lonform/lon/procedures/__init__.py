"""Management procedures, named as in Appendix B. Each reads back what it writes."""

from lonform.lon.procedures.configuration import (
    set_authentication,
    set_location,
    set_non_group_timer,
    set_priority_slot,
)
from lonform.lon.procedures.discovery import discover
from lonform.lon.procedures.domain_entries import query_domain
from lonform.lon.procedures.domains import leave_domain, update_domain
from lonform.lon.procedures.keys import update_key
from lonform.lon.procedures.memory import read_memory, write_memory
from lonform.lon.procedures.modes import (
    confirm,
    query_status,
    recalculate_checksum,
    reset,
    set_offline,
    set_online,
    set_state,
    wink,
)
from lonform.lon.procedures.storing import wait_until_stored
from lonform.lon.procedures.tables import tables_of
from lonform.lon.procedures.variables import fetch_nv, write_nv

__all__ = [
    "confirm",
    "discover",
    "fetch_nv",
    "leave_domain",
    "query_domain",
    "query_status",
    "read_memory",
    "recalculate_checksum",
    "reset",
    "set_authentication",
    "set_location",
    "set_non_group_timer",
    "set_offline",
    "set_online",
    "set_priority_slot",
    "set_state",
    "tables_of",
    "update_domain",
    "update_key",
    "wait_until_stored",
    "wink",
    "write_memory",
    "write_nv",
]
