"""Made-up LNS exports, laid out as LonMaker's XML plug-in lays them out."""

from xml.sax.saxutils import escape

KEY = "5EC2E7C0FFEE"
PROGRAM_ID = "9FFFFF0000040401"


def tags(**texts):
    given = {tag: text for tag, text in texts.items() if text is not None}
    return "".join(f"<{tag}>{escape(str(text))}</{tag}>\n" for tag, text in given.items())


def place(neuron_id, address, channel):
    subnet, node = address.split("/")
    return tags(NeuronId=neuron_id, Channel=channel) + (
        f'<Subnet Handle="{subnet}">{tags(Name="Subnet", NodeId=node)}</Subnet>'
    )


def device(name, number, address=None, *, channel="Level 1", blocks="", handle=None, **more):
    """`number` is that of a node of `section`, from 1."""
    neuron_id = f"05AA{number:08X}" if number else None
    more = {"Template": "Wall Box", "InitialAuthenticationKey": KEY} | more
    return (
        f'<AppDevice Handle="{handle or number}">{tags(Name=name, **more)}'
        f"{place(neuron_id, address or f'1/{number}', channel)}"
        f"<FunctionalBlocks>{blocks}</FunctionalBlocks></AppDevice>"
    )


def block(*nvs, handle=0xFFFF, **values):
    return (
        f'<FunctionalBlock Handle="{handle}">{tags(Name="FB")}{properties(**values)}'
        f"<NetworkVariables>{''.join(nvs)}</NetworkVariables></FunctionalBlock>"
    )


def properties(**values):
    def raw(elements):
        return "".join(f'<RawValue Index="{n}">{e}</RawValue>' for n, e in enumerate(elements))

    each = (f"<ConfigProperty>{tags(Name=n)}{raw(v)}</ConfigProperty>" for n, v in values.items())
    return f"<ConfigProperties>{''.join(each)}</ConfigProperties>"


def nv(name, index, *targets, selector=None, **values):
    """Each target is a subsystem, a device and an NV."""
    listed = "".join(
        f"<Target>{tags(SubsystemName=s, DeviceName=d, FunctionalBlockName='FB', TargetName=n)}"
        "</Target>"
        for s, d, n in targets
    )
    direction = "Output" if name.startswith("nvo") else "Input"
    return (
        f"<NetworkVariable>{tags(Name=name, Index=index, Direction=direction, Selector=selector)}"
        f"{properties(**values)}<Targets>{listed}</Targets></NetworkVariable>"
    )


def router(name, near, far, kind="ConfiguredRouter"):
    return (
        f"<Router>{tags(Name=name, Class=kind, InitialAuthenticationKey=KEY)}"
        f"<NearRouterSide>{place(*near)}</NearRouterSide>"
        f"<FarRouterSide>{place(*far)}</FarRouterSide></Router>"
    )


def subsystem(name, *parts):
    def only(tag):
        return "".join(part for part in parts if part.startswith(f"<{tag}"))

    return (
        f"<Subsystem>{tags(Name=name)}<Routers>{only('Router')}</Routers>"
        f"<AppDevices>{only('AppDevice')}</AppDevices>{only('Subsystem')}</Subsystem>"
    )


def export(*subsystems, domain="2A", scope="ALL"):
    templates = "".join(
        f"<DeviceTemplate>{tags(Name=name)}<Classification>{tags(ProgramId=program_id)}"
        "</Classification></DeviceTemplate>"
        for name, program_id in {"Wall Box": PROGRAM_ID, "Old Box": "9FFFFF0000040400"}.items()
    )
    channels = "".join(
        f'<Channel>{tags(Name=name)}<TransceiverId ID="{number}">any</TransceiverId></Channel>'
        for name, number in {"Level 1": 4, "Riser": 3}.items()
    )
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<LonWorksNetwork>\n'
        f"{tags(Name='Made up', DomainId=domain, ExportScope=scope, AuthenticationKey=KEY)}"
        f"<Subsystems>{''.join(subsystems)}</Subsystems><Channels>{channels}</Channels>"
        f"<DeviceTemplates>{templates}</DeviceTemplates></LonWorksNetwork>"
    )
    return text.encode("latin-1", "xmlcharrefreplace")
