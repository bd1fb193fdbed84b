"""A damaged LNS export: nothing but our own errors may come out, and never its key."""

from random import Random

from lonform.errors import LonformError
from lonform.lon.importing.lns.export import parse_export
from lonform.lon.importing.lns.names import given_names
from lonform.xml_files import parse_xml
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.lon.importing.lns_exports import KEY, block, device, export, nv, router, subsystem

SOUND = export(
    subsystem(
        "S",
        device("A", 1, blocks=block(nv("nvoA", 0, ("S", "A", "nviA"), selector=7), SCPTa=["00"])),
        subsystem("T", device("A", 2)),
        router("R", ("05CC00000000", "1/9", "Riser"), ("05CC00000001", "2/9", "Level 1")),
    )
)


def damaged_inside(random):
    """Sound XML with other contents, since most damage to bytes stops at the XML parser."""
    root = parse_xml(SOUND, "export.xml")
    for element in random.sample(list(root.walk()), 3):
        if "Key" in element.tag:
            continue
        element.text = damaged(random, element.text.encode()).decode("latin-1")
        element.attributes = dict.fromkeys(element.attributes, element.text)
        element.children = random.sample(element.children * 2, len(element.children))
    return root


def test_a_damaged_export_gives_our_own_errors_only():
    accepted = 0
    for seed in range(ROUNDS // 8):
        random = Random(seed)
        try:
            root = damaged_inside(random) if seed % 2 else parse_xml(damaged(random, SOUND), "x")
            read = parse_export(root, "export.xml")
            said = repr((read, given_names(read)))
            accepted += 1
        except LonformError as error:
            said = str(error)
        # Damage to bytes may copy the key into a name.
        assert KEY not in said or (seed % 2 == 0 and said.startswith("(Export")), seed
    assert accepted > ROUNDS // 40
