"""The effort of the steps that are the same on every device: modes, tables, settings, routers."""

from lonform.lon import steps
from lonform.lon.plan.timing.effort import CHECKSUM, EEPROM_BYTE, Effort, exchanges, together
from lonform.lon.wire.router import SEGMENTS

# A Neuron chip acknowledges no reset, so lonform waits for that in vain, and then greets it.
_RESET_SECONDS = 0.63

STATUS = exchanges(1, 17)
MODE = together(exchanges(1, 2), STATUS)
STATE = together(exchanges(1, 4, EEPROM_BYTE + CHECKSUM), STATUS)
RESET = together(STATUS.times(3), Effort(1, 2, storing=_RESET_SECONDS))
# The near side passes nothing on from a far side that restarts, so a status is waited for in vain.
FAR_RESET = together(exchanges(5, 26), Effort(storing=2.5))
# A fresh host ignores its first write, which is then waited for, read back and sent again.
IGNORED_WRITE = together(exchanges(2.5, 52), Effort(wait=0.62))
# What a 96-bit key adds to Write Key: finding the entries in use, and maybe changing their flag.
LONG_KEY_ROTATION, KEY_LENGTH_CHANGE = exchanges(3, 45), exchanges(8, 100)
_SEGMENT = exchanges(1, 11)

EFFORTS: dict[type, Effort] = {
    steps.GoOffline: MODE,
    steps.GoOnline: MODE,
    steps.RecalculateChecksum: exchanges(1, 3, CHECKSUM),
    steps.Reset: RESET,
    steps.SetState: STATE,
    steps.Confirm: STATUS,
    steps.WriteDomain: exchanges(2, 36, 15 * EEPROM_BYTE + CHECKSUM),
    steps.WriteAddress: exchanges(2, 16, 5 * EEPROM_BYTE + CHECKSUM),
    steps.WriteNv: exchanges(2, 12, 4 * EEPROM_BYTE + CHECKSUM),
    steps.WriteAlias: exchanges(2, 15, 4 * EEPROM_BYTE + CHECKSUM),
    steps.WriteKey: exchanges(4, 50, 6 * EEPROM_BYTE + CHECKSUM),
    steps.WriteAuthentication: exchanges(6, 60, EEPROM_BYTE + CHECKSUM),
    steps.WriteLocation: exchanges(2, 25, 6 * EEPROM_BYTE + CHECKSUM),
    steps.WriteReceiveTimer: exchanges(4, 29, EEPROM_BYTE + CHECKSUM),
    steps.WritePrioritySlot: exchanges(2, 15, EEPROM_BYTE + CHECKSUM),
    steps.Lock: exchanges(7, 50),
    steps.Unlock: together(exchanges(3, 20), STATUS),
    steps.DefineNv: exchanges(5, 115),
    steps.RemoveNv: exchanges(3, 51),
    steps.WriteForwarding: together(STATUS, _SEGMENT, exchanges(1, 11, 8 * EEPROM_BYTE)),
    steps.WriteAlgorithm: exchanges(3, 22, EEPROM_BYTE + CHECKSUM),
}
FORWARDING_TABLE = _SEGMENT.times(2 * SEGMENTS)  # a domain's subnets and groups


def routing_anew(operation: steps.StartRouting | steps.ReloadForwarding) -> Effort:
    checks = together(STATUS, FORWARDING_TABLE).times(len(operation.expected))
    starts = isinstance(operation, steps.StartRouting)
    return together(checks, exchanges(1, 3), MODE.times(starts))


def authenticated(effort: Effort) -> Effort:
    """Each request draws a challenge, and is carried out after the reply to that."""
    return together(effort, exchanges(effort.frames / 2, effort.frames * 9))
