"""A made-up maker's files: the pieces of an XML resource set, and a package for a damper."""

import io
import zipfile

PROGRAM_ID = "9ffff0500a040401"
STANDARD = "0000000000000000-0"
_FILES = {"nvt": "nvs.xml", "cpt": "cps.xml", "enumt": "enums.xml", "fpt": "fps.xml"}


def _tags(**values):
    pairs = ((tag.replace("_", "-"), value) for tag, value in values.items() if value is not None)
    return "".join(f"<{tag}>{value}</{tag}>" for tag, value in pairs)


def scalar(nc_type="unsigned short", a=1, b=0, c=0, **more):
    return _tags(scalar=_tags(nc_type=nc_type, scaling=_tags(a=a, b=b, c=c), **more))


def bits(offset, width, signed="no"):
    return _tags(bitfield=_tags(signed=signed, width=width, offset=offset))


def ref(name, scope=6):
    folder = STANDARD if name.startswith("S") else f"{PROGRAM_ID}-{scope}"
    return f'<ref href="{folder}/nvs.xml">{name}</ref>'


def choice(name, index, scope=6):
    return _tags(enum=_tags(min=-128, max=127, idx=index, selector=scope) + ref(name, scope))


def struct(category="struct", count=None, /, **members):
    held = "".join(_tags(member=tree + _tags(p_name=name)) for name, tree in members.items())
    return f'<aggregate cat="{category}">{_tags(members=held, array_size=count)}</aggregate>'


def unit(text):
    return f'<unit id="6-{text}"/>'


def item(tag, index, name, tree, formats=None, **more):
    listed = "".join(
        f'<format id="{name}{k}">{text}</format>' for k, text in (formats or {}).items()
    )
    return f'<{tag} id="{name}" idx="{index}">{tree}{_tags(formats=listed, **more)}</{tag}>'


def nvt(*given, **more):
    return item("nvt", *given, **more)


def cpt(*given, **more):
    return item("cpt", *given, **more)


def enumt(index, name, **values):
    held = "".join(f'<e-member id="{k}">{_tags(value=v)}</e-member>' for k, v in values.items())
    return f'<enumt id="{name}" idx="{index}">{_tags(members=held)}</enumt>'


def fpt(key, members, inheriting="no", principal=None):
    """`members` gives each number its name and its type."""
    held = "".join(
        f'<f-nv id="{name}" idx="{number}">{_tags(member=number)}{link}</f-nv>'
        for number, (name, link) in members.items()
    )
    inside = _tags(inheriting=inheriting, principal=principal, f_nvs=held)
    return f'<fpt id="UFPT{key}" idx="1" key="{key}">{inside}</fpt>'


def report(*items, program_id=PROGRAM_ID, scope=6, version="1.00", folder=""):
    """The four files of a set, by name. A unit's string is its own ID."""
    control = _tags(control=_tags(folder=f"{program_id}-{scope}", data_version=version))
    files = {}
    for tag, name in _FILES.items():
        held = "\n".join(each for each in items if each.startswith(f"<{tag} "))
        units = {part.partition('"')[0] for part in held.split('<unit id="6-')[1:]}
        strings = "".join(f'<string id="6-{u}">{u}\t\t.</string>' for u in sorted(units))
        files[folder + name] = f"<ldrf>{control}\n{_tags(items=held, strings=strings)}</ldrf>"
    return files


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def xif(nvs, blocks="0Node,20000Damper", template="", values="", program_id=PROGRAM_ID):
    """Each NV is its name, its self-documentation, its SNVT index and its length."""
    lines = [
        "File: damper.xif, XIF Version 4.0\nMade up\nfor tests\n",
        bytes.fromhex(program_id).hex(":").upper(),
        f"2 15 1 {len(nvs)} 0 3 3 3 3 3 3 11 11 11 11 0 0 16 4 1 1 11 {len(nvs)}",
        f'0 5 13 13 28 0 0 15 5 3 200 4\n*\n"&3.4@{blocks}\n',
    ]
    for index, (name, text, snvt, length) in enumerate(nvs):
        output, configuration = int(name[2] == "o"), int(name[1] == "c")
        lines += [f"VAR {name} {index} 0 0 0", f"0 1 63 {output} 0 1 0 1 0 1 0 0 {configuration}"]
        lines += [f'"{text}' if text else "*", f"{snvt} * 1", f"4 0 {length} 0 0"]
    if template:
        lines += ["", "FILE template 0 2", f'"1.1;{template}', "", "FILE value 1 1", f"0x{values}"]
    return "\n".join(lines) + "\n"


DAMPER_XIF = xif(
    [
        ("nviRequest", "@0|1", 92, 3),
        ("nvoStatus", "@0|2", 93, 6),
        ("nvoDirectory", "@0|8", 114, 2),
        ("nvoPosition", "@1#1", 0, 3),
        ("nviPosition", "@1#2", 0, 3),
        ("nciTag", r"&1,1,6\x80,1", 0, 8),
    ],
    template=r"1,1,6\x80,2,5;1,1,0\x80,7,3;",
    values="00 00 00 00 00 00 00 00",
)


def damper_types(exponent=-1):
    return [
        enumt(1, "action_t", ACT_NUL=-1, ACT_DIRECT=0, ACT_REVERSE=1),
        nvt(1, "UNVTposition", struct(angle=scalar("signed long", b=-1), stalled=bits(0, 1))),
        cpt(1, "UCPTtag", struct(ch=scalar("unsigned char", array_size=8)), default="00*8"),
        cpt(
            2,
            "UCPTdrive",
            struct(
                stroke=scalar("unsigned long", b=exponent, max=6000) + unit("seconds"),
                action=choice("action_t", 1),
                spring=bits(0, 1),
                speed=bits(1, 3),
                band=scalar(b=-1) + unit("degrees F"),
            ),
            {"#SI": 'text("%f %m %d %d %f", stroke, action, spring, speed, band*0.5556+0(0:854))'},
            size=5,
        ),
        fpt(
            20000,
            {1: ("nvoPosition", ref("UNVTposition")), 2: ("nviPosition", ref("UNVTposition"))},
            principal="nvoPosition",
        ),
    ]


def damper_package(**changes):
    return zipped({"Damper.XIF": DAMPER_XIF} | report(*damper_types(**changes)))
