"""The Program blocks of an interface, and the NVs that belong to them."""

from collections.abc import Collection

from lonform.errors import LonformError
from lonform.lon.device.documentation import Block, blocks_of
from lonform.lon.device.interface import Interface
from lonform.lon.device.program_profile import PROGRAM_PROFILE, STATUS_MEMBER, STATUS_SNVT

_MAKERS_PROFILES = range(20000, 25001)


def program_blocks(interface: Interface) -> list[Block]:
    return [block for block in blocks_of(interface) if block.profile == PROGRAM_PROFILE]


def choose_block(interface: Interface, index: int | None) -> Block:
    blocks = program_blocks(interface)
    chosen = [block for block in blocks if index in (None, block.index)]
    if len(chosen) == 1:
        return chosen[0]
    if not blocks:
        raise LonformError(
            f"its node has no Program block (profile {PROGRAM_PROFILE})",
            "Check the node, and the self-documentation of its type.",
        )
    cause = "its node has several" if index is None else f"block {index} is not one of its node's"
    indexes = " or ".join(str(block.index) for block in blocks)
    raise LonformError(f"{cause} Program blocks", f"Give 'block' as {indexes}.")


def status_nv(interface: Interface, block: Block) -> int | None:
    """A type that is described in place may leave out its NVs' self-documentation."""
    if (member := block.member(STATUS_MEMBER)) is not None:
        return member
    blocks = program_blocks(interface)
    typed = [nv.index for nv in interface.nvs if nv.output and nv.snvt_index == STATUS_SNVT]
    return typed[0] if len(typed) == len(blocks) == 1 else None


def own_nvs(interface: Interface, block: Block, used: Collection[int]) -> set[int]:
    """The block's members, and those of each maker's block that holds an NV which it uses."""
    nvs: set[int] = set()
    for other in blocks_of(interface):
        members = {member.nv for member in other.members}
        if other.index == block.index or (
            other.profile in _MAKERS_PROFILES and not members.isdisjoint(used)
        ):
            nvs |= members
    return nvs
