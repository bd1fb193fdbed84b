"""Random descriptors and random slots. LONFORM_FUZZ_ROUNDS=N makes each run longer."""

import os
from contextlib import suppress
from random import Random

from lonform.errors import LonformError, Malformed
from lonform.lon.declared.model import NodeModel
from lonform.lon.declared.site import DeclaredNode
from lonform.lon.device import self_identification as si
from lonform.lon.device.dynamic_nvs import DynamicNv, dynamic_nvs, with_dynamic_nvs
from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.plan.slot_choice import choose_slots

ROUNDS = int(os.environ.get("LONFORM_FUZZ_ROUNDS", "200"))


def test_a_descriptor_is_decoded_or_malformed():
    random, decoded = Random(0), 0
    for _ in range(ROUNDS):
        data = random.randbytes(random.randrange(30))
        with suppress(Malformed):
            nv = si.decode_nv_descriptor(8, data, is_dynamic=True).completed()
            decoded += si.with_wide_form(nv, data).index == 8
    assert 0 < decoded < ROUNDS


def test_slots_never_overlap_and_no_nv_moves_unless_it_grows():
    random, fitted = Random(0), 0
    interface = with_dynamic_nvs(Interface(bytes(8), dynamic_slots=8), [])
    for _ in range(ROUNDS):
        sizes = {name: random.choice([0, 0, 0, 2, 3]) for name in random.sample("abcdefg", 4)}
        wanted = [NetworkVariable(0, name, False, 95, 2, elements=n) for name, n in sizes.items()]
        model, declared = NodeModel.model_construct(dynamic_nvs=[]), map(DynamicNv.of, wanted)
        node = DeclaredNode("gw", model, None, (), None, tuple(declared))
        old = {each.name: each for each in dynamic_nvs(interface)}
        spared = {random.randrange(16)}
        try:
            chosen = choose_slots(node, interface, spared, ())
        except LonformError:
            continue
        fitted += 1
        slots = [index for each in chosen for index in each.slots]
        assert len(slots) == len(set(slots))
        assert set(slots) <= set(range(8))
        assert sizes.keys() <= {each.name for each in chosen}
        for each in chosen:
            if (was := old.get(each.name)) and len(each.nvs) <= len(was.nvs):
                assert each.first.index == was.first.index
            assert spared.isdisjoint(each.slots) or (was and not spared.isdisjoint(was.slots))
        interface = with_dynamic_nvs(interface, chosen)
    assert fitted > ROUNDS // 4
