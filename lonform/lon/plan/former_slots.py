"""The dynamic NVs that a device is to go back to: the backup's, beside those that are kept."""

from collections.abc import Collection

from lonform.errors import LonformError
from lonform.lon.device.dynamic_nvs import changed_slots, dynamic_nvs, with_dynamic_nvs
from lonform.lon.device.interface import Interface


def former_interface(was: Interface, now: Interface, kept: Collection[int]) -> Interface:
    """Raises if the device cannot go back."""
    if was.dynamic_slots != now.dynamic_slots:  # an older backup has them as static NVs
        if any(
            (was.nvs[i].name, was.nvs[i].snvt_index) != (now.nvs[i].name, now.nvs[i].snvt_index)
            for i in changed_slots(was, now)
        ):
            raise LonformError(
                "its dynamic NVs have changed, and this backup does not say how they were defined"
            )
        return now
    staying = [each for each in dynamic_nvs(now) if any(index in kept for index in each.slots)]
    names = {each.name for each in staying if each.name}
    holders = {index: each for each in staying for index in each.slots}
    returning = []
    for each in dynamic_nvs(was):
        holder = next(filter(None, map(holders.get, each.slots)), None)
        if holder and holder.label == each.label and holder.meanings == each.meanings:
            continue
        if holder or each.name in names:
            raise LonformError(
                f"the backup's dynamic NV {each.label} cannot come back, since the kept "
                f"{(holder or each).label} has its {'slot' if holder else 'name'} now",
                "Take that out of 'keep' to restore the node.",
            )
        returning.append(each)
    return with_dynamic_nvs(now, staying + returning)
