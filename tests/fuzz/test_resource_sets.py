"""Zips, XML resource sets and formats, damaged at random: only our own errors may come out."""

import re
from contextlib import suppress
from dataclasses import replace
from random import Random

import pytest

from lonform.archives import Archive
from lonform.errors import LonformError
from lonform.lon.declared import values
from lonform.lon.device.makers.formats import parse_format, parse_format_file
from lonform.lon.device.makers.resource_files import sets_in_archive
from lonform.lon.device.makers.type_layout import resources_of
from lonform.lon.device.makers.xml_resources import read_xml_part
from lonform.lon.device.properties import catalog_of
from lonform.lon.device.resources import nv_type
from lonform.lon.device.xif import parse_xif
from lonform.xml_files import parse_xml
from tests import makers
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.makers import cpt, ref, scalar, struct

INTERFACE = parse_xif(makers.DAMPER_XIF, "a.xif").interface
FORMAT = 'text("%f %s %c,%x", a[1]*1.8+32(0:855), t, t[0], u.p.angle)'
TREE = struct(
    a=scalar("signed long", array_size=2, min=-5, invalid=9),
    t=scalar("char", array_size=5),
    u=struct("union", f=scalar("float", min=1.5, max=9), p=ref("UNVTposition")),
)
STATED = {"default": "50 ab c,1F", "min": "00*13", "max": "7F*13"}
ITEMS = "".join([*makers.damper_types(), cpt(3, "UCPTall", TREE, {"": FORMAT}, **STATED)])
XML = makers.report()["cps.xml"].replace("<items>", f"<items>{ITEMS}")
WORDS = ["", "0", "-1", "1", "8", "65536", "9" * 20, "1e99", "nan", "yes", "€", "UNVTposition"]


def use(sets):
    """Every type that comes out can show any bytes, and take them back."""
    resources = resources_of(sets)
    catalog = catalog_of(replace(INTERFACE, resources=resources))
    types = [nv_type(catalog.interface, nv.index) for nv in INTERFACE.nvs]
    types += [catalog.label(prop) and catalog.type_of(prop) for prop in catalog.properties]
    types += [found for each in resources.sets for found in each.property_types.values()]
    for found in (found for found in types if found and found.size):
        data = found.default or b"\x81" * found.size
        assert values.encode(found, values.declared_value(found, data), data) == data
    return [found for found in types if found and found.fields]


def read_xml(data):
    return use([read_xml_part(parse_xml(data, "a.xml"), "a.xml")])


def with_other_values(random, data):
    """Random bytes seldom leave XML well formed, so this changes only what stands in it."""
    parts = re.split(rb'((?<=>)[^<>\n]+(?=<)|(?<==")[^"]*)', data)
    for _ in range(random.choice((1, 2, 6))):
        at = random.randrange(1, len(parts), 2)
        other = re.sub(rb"[^ -~]|[<&]", b"", damaged(random, parts[at]))
        parts[at] = random.choice([other, random.choice(WORDS).encode()])
    return b"".join(parts)


PARSERS = {
    "zip": (lambda d: use(sets_in_archive(Archive(d, "a")).sets), makers.damper_package(), damaged),
    "XML": (read_xml, XML.encode(), damaged),
    "XML values": (read_xml, XML.encode(), with_other_values),
    "formats": (
        lambda data: [parse_format(f) for f in parse_format_file(data.decode("latin-1")).values()],
        f"! made up\n*UCPTall#US: {FORMAT};".encode(),
        damaged,
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_only_our_own_errors_come_out(name):
    (parse, sample, damage), random = PARSERS[name], Random(name)
    assert all(parse(sample)) and parse(sample)
    for _ in range(ROUNDS // 15):
        with suppress(LonformError):
            parse(damage(random, sample))
