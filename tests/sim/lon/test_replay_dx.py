"""The DX personality, against what LON Stack DX 2.0.2 did."""

from dataclasses import replace

from lonform.lon.device.interface import Interface, NetworkVariable
from lonform.lon.wire.frames import AUTHENTICATION_KINDS, decode_frame
from lonform.lon.wire.tables import AddressEntry, AddressKind, DomainEntry, NvEntry, Timers
from lonform.sim.lon.plugin import Application
from tests.lon.wire.captures import exchanges
from tests.sim.lon.rig import DOMAIN, Rig

NVS = [
    ("nviVolt", 44, 2, b"@1|1"),
    ("nvoVoltFb", 44, 2, b"@1|2"),
    ("nviSwitch", 95, 2, b"@2|1"),
    ("nvoSwitch", 95, 2, b"@2|2"),
    ("nviRequest", 92, 3, b"@0|1"),
    ("nvoStatus", 93, 6, b"@0|2"),
    ("nviLamp", 95, 2, b"@2#3"),
    ("nciMaxSendTime", 107, 2, b"&1,1,0\x80,49"),
]
PROBE = Interface(
    bytes.fromhex("9fffff06000a0422"),
    tuple(
        NetworkVariable(
            i, name, name[2] == "o", snvt, size, configuration=name[1] == "c", documentation=text
        )
        for i, (name, snvt, size, text) in enumerate(NVS)
    ),
    aliases=4,
    documentation=b"&3.4@0Node,1Volt,3Switch;DX test device",
)
ONE_DEVICE_IN_ORDER = (
    "fresh_reads",
    "commission_by_hand",
    "tables",
    "transactions",
    "own_domain",
    "authentication",
    "checksum",
    "storing",
)
# The recording has no times. These are the pauses before an exchange, in seconds.
PAUSES = {"the_same_after_2_4_s": 2.4, "survives": 1.5}
POWER_LOSS = "after_power_loss_at_"


class Copying(Application):
    def on_update(self, index, value, arrival):
        if index in (0, 2):
            self.node.set_value(index + 1, value)


def bench(interface=PROBE, devices=3):
    rig = Rig()
    rig.network.build_application = lambda _: Copying()
    for number, address in zip(
        range(1, devices + 1), [(164, 100), (166, 33), (1, 3)], strict=False
    ):
        neuron_id = bytes.fromhex(f"00d0710d00{number:02x}")
        node = rig.network.add_node(str(number), interface, neuron_id, personality="stack-dx")
        node.image.set_domain(0, DomainEntry(b"", *address), bytes(6))  # it picks one by chance
        node.storage.seconds = 1
    return rig


def recorded(*scenarios):
    return [each for each in exchanges("exchanges-dx") if each["scenario"] in scenarios]


def differences(rig, played):
    return [
        f"{exchange['scenario']}: {exchange['name']}"
        for exchange in played
        if sorted(map(tuple, play(rig, exchange)), key=repr)
        != sorted(map(tuple, frames(*exchange["responses"])), key=repr)
    ]


def frames(*texts):
    return [decode_frame(bytes.fromhex(text)) for text in texts]


def play(rig, exchange):
    name = exchange["name"]
    rig.clock.advance(PAUSES.get(name, 0))
    if (exchange["scenario"], name) == ("checksum", "status"):
        rig.clock.advance(1.5)
    if name.startswith(POWER_LOSS):
        rig.clock.advance(float(name.removeprefix(POWER_LOSS).removesuffix("_s")))
        rig.network.nodes["1"].lose_power()
        rig.clock.advance(2)
    if (exchange["scenario"], name) == ("storing", "update_address"):
        rig.clock.advance(2)
    challenges = [f.apdu for f in frames(*exchange["responses"]) if f.kind in AUTHENTICATION_KINDS]
    rig.network.random.randbytes = lambda count: challenges[0][:count]
    rig.heard.clear()
    for sent in filter(None, (exchange["request"], exchange.get("challenge_reply"))):
        rig.link.send(bytes.fromhex(sent))
        rig.clock.advance(0.001)
    return rig.heard


def test_one_device_from_the_factory_on():
    played = recorded(*ONE_DEVICE_IN_ORDER)
    assert len(played) == 161
    assert differences(bench(), played) == [
        # The stack stores the state 1, which does not exist. The simulator refuses it, and so is
        # still configured in the next two.
        "commission_by_hand: unknown_state",
        "commission_by_hand: status",
        "commission_by_hand: configured",
        # The status counts two messages that the real device had missed.
        "checksum: survives",
    ]


def test_forty_address_entries():
    played = recorded("forty_addresses")
    assert len(played) == 20
    rig = bench(replace(PROBE, extended_address_entries=40), devices=1)
    # The output is sent through entry 15 in both. The stack sets the alternate-path bit on it.
    assert differences(rig, played) == [
        "forty_addresses: update_input_0_and_the_unbound_output_is_sent"
    ]
    assert [frame._replace(alternate_path=True) for frame in rig.heard] == frames(
        *played[-1]["responses"]
    )


def test_a_whole_commissioning_and_the_traffic_that_follows():
    *played, update = recorded("commission_by_lonform")
    assert len(played) == 146
    rig = bench()
    assert differences(rig, played) == []

    # The recording leaves out how the other two were set up.
    first, _, third = rig.network.nodes.values()
    first.commission(DomainEntry(DOMAIN, 1, 1))
    third.commission(DomainEntry(DOMAIN, 1, 3))
    group = AddressEntry(AddressKind.GROUP, group=0x72, size=3, member=2, timers=Timers(2, 3, 5, 5))
    third.image.set_address(0, group)
    first.image.set_nv(6, NvEntry(0x102B, False))
    assert differences(rig, [update]) == []
