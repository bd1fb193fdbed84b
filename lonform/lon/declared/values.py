"""Values as people write them, in engineering units, and as devices store them.

A type of None is one that is not known. Its values are raw hex.
"""

import re
from collections.abc import Iterable
from contextlib import suppress

from lonform.errors import did_you_mean
from lonform.lon.declared.application_model import Value
from lonform.lon.declared.field_values import INVALID, FieldCodec, parse_raw
from lonform.lon.declared.quantities import NUMBER, TIME_FIELDS, duration_text, parse_duration
from lonform.lon.device.data_types import STANDARD_SCOPE, DataType, Field, plain_field_name
from lonform.manifest.unit_system import UnitSystem

RAW = "hex"  # {hex: 0102} gives the bytes of any type
MASK = "mask"  # beside it, the bits that count

_SI = UnitSystem.SI
_FIELDS_LISTED = 40
# Released manifests give these standard types as bare hex, so that form stays valid for them.
_TAKE_BARE_HEX = re.compile(
    "SNVT_(str_int|file_req|file_status|obj_status|time_zone|ctrl_resp|pos_ctrl|dev_status"
    "|dev_fault|dev_maint|rac_ctrl|rac_req|switch_2|color_2|time_min_p|stat_control|faults"
    "|control_data|power_profile|version|control_cfg|fault_limits|scene_def|lux_2|temp_setpt_2)"
    "|SCPT(timeZone|timePeriod|buttonPressAction|buttonHoldAction|devListEntry|logRecord"
    "|logResponse|sceneColor)"
)


def encode(
    data_type: DataType | None, value: Value, current: bytes, units: UnitSystem = _SI
) -> bytes:
    """What `current` becomes. Fields that are not given stay. Raises ValueError."""
    if isinstance(value, dict) and is_raw(value):
        return _patched(current, value)
    fields = _fields(data_type, current)
    if data_type is None or not fields:
        if isinstance(value, dict):
            raise ValueError("its fields are not known, so give its bytes in hex")
        return parse_raw(value, len(current))
    if isinstance(value, str) and (data := _bare_hex(data_type, value, current, units)):
        return data
    if "" in fields:
        if isinstance(value, dict):
            raise ValueError(f"{data_type.name} is one value, and has no fields")
        return FieldCodec(data_type, fields[""], units).write(value, current)
    data, written = current, dict[str, int]()
    for name, text in _by_field(data_type, fields, value).items():
        mask = fields[name].mask(len(data))
        if other := next((other for other, bits in written.items() if bits & mask), None):
            raise ValueError(f"'{other}' and '{name}' share their bytes, in a union. Give one.")
        written[name] = mask
        try:
            data = FieldCodec(data_type, fields[name], units).write(text, data)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return data


def as_patch(data_type: DataType | None, value: Value, current: bytes, units: UnitSystem) -> Value:
    """The bits that the value decides, in a form that needs neither type nor units."""
    data = encode(data_type, value, current, units)
    on_zeros, on_ones = (
        int.from_bytes(encode(data_type, value, fill * len(data), units))
        for fill in (b"\x00", b"\xff")
    )
    if on_zeros == on_ones:
        return _raw(data)
    mask = ~(on_zeros ^ on_ones) & (1 << len(data) * 8) - 1
    parts = {RAW: int.from_bytes(data) & mask, MASK: mask}
    return {key: bits.to_bytes(len(data)).hex().upper() for key, bits in parts.items()}


def takes_bare_hex(data_type: DataType | None) -> bool:
    """Whether a manifest may give its value as hex without the key `hex`."""
    return (
        data_type is None
        or data_type.takes_bare_hex
        or bool(_TAKE_BARE_HEX.fullmatch(data_type.name))
    )


def is_bare(data_type: DataType, value: Value) -> bool:
    """Whether a step may hold the text as it is: bare hex if the type takes that, or no unit."""
    if isinstance(value, str) and takes_bare_hex(data_type):
        with suppress(ValueError):
            return bool(parse_raw(value, data_type.size or 0))
    if takes_bare_hex(data_type):
        return is_raw(value)
    fields = {field.name: field for field in data_type.fields}
    texts = value if isinstance(value, dict) else {"": value}
    return is_raw(value) or all(
        name in fields and not FieldCodec(data_type, fields[name], _SI).has_unit(text)
        for name, text in texts.items()
    )


def is_raw(value: Value) -> bool:
    return isinstance(value, dict) and set(value) in ({RAW}, {RAW, MASK})


def decode(data_type: DataType | None, data: bytes, units: UnitSystem = _SI) -> Value:
    """Numbers come without their units. Every member of a union is there."""
    texts = {name: c.read(data).digits for name, c in _codecs(data_type, data, units).items()}
    return texts.get("", texts) if texts else data.hex().upper()


def units_of(data_type: DataType | None, data: bytes, units: UnitSystem = _SI) -> dict[str, str]:
    """Those of the numbers that `decode` gives, by field. A single value is under ""."""
    found = {}
    for name, codec in _codecs(data_type, data, units).items():
        digits, words = codec.read(data)
        if digits == INVALID:
            unit = codec.measure.shown_unit(units)
            words = unit.display if unit else codec.measure.words
        found[name] = words
    return {name: words for name, words in found.items() if words}


def shown(data_type: DataType | None, data: bytes, units: UnitSystem = _SI) -> Value:
    """Like `decode`, with each number's unit after it. `as_text` makes one line of it."""
    codecs = _codecs(data_type, data, units)
    texts = _with_durations({name: c.text(data) for name, c in codecs.items()}, codecs, data)
    return texts.get("", texts) if texts else data.hex().upper()


def declared_value(
    data_type: DataType | None, data: bytes, units: UnitSystem = _SI, like: Value | None = None
) -> Value:
    """What a person would write for these bytes: raw if a field is out of its range.

    `like` is what is declared now. Its fields, units and spelling are kept where they can be.
    """
    codecs = _codecs(data_type, data, units)
    if like is not None and is_raw(like):
        return _raw(data)
    choices: list[Value] = []
    if isinstance(like, dict):
        choices.append({n: restated(data_type, data, n, text, units) for n, text in like.items()})
    elif like is not None and codecs:
        choices.append(restated(data_type, data, "", like, units))
    for chosen in _without_overlaps(codecs, data):
        texts = {name: codec.text(data, for_a_file=True) for name, codec in chosen.items()}
        texts = _with_durations(texts, chosen, data)
        choices += _unlike_hex(texts[""]) if "" in texts else [texts]
    return _first_exact(data_type, data, units, choices if codecs else [data.hex().upper()])


def restated(
    data_type: DataType | None, data: bytes, field_name: str, like: str, units: UnitSystem = _SI
) -> str:
    """One field of `data`, or with "" the whole, in the unit and spelling of the text `like`.

    It is not checked that `encode` takes the result, since a device may hold anything.
    """
    codecs, name = _codecs(data_type, data, units), plain_field_name(field_name)
    if name in codecs:
        text = codecs[name].restated(data, like)
        exact = text if name else _first_exact(data_type, data, units, _unlike_hex(text))
        return exact if isinstance(exact, str) else text
    if _first_exact(data_type, data, units, [{name: like} if name else like]) != _raw(data):
        return like
    return _with_durations({}, codecs, data).get(name, data.hex().upper())


def as_text(value: Value | list[Value]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(as_text(element) for element in value)}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {text}" for name, text in value.items()) + "}"
    return value or '""'


def is_given(field_name: str, value: dict[str, str]) -> bool:
    """Whether the value names this field of what `shown` gives, a part of it, or its whole."""
    own, given = f"{field_name}.", [f"{plain_field_name(name)}." for name in value]
    return any(name.startswith(own) or own.startswith(name) for name in given)


def _fields(data_type: DataType | None, data: bytes) -> dict[str, Field]:
    fits = data_type and data_type.size == len(data)
    return {field.name: field for field in data_type.fields} if data_type and fits else {}


def _codecs(data_type: DataType | None, data: bytes, units: UnitSystem) -> dict[str, FieldCodec]:
    fields = _fields(data_type, data).items()
    return {name: FieldCodec(data_type, field, units) for name, field in fields if data_type}


def _raw(data: bytes) -> Value:
    return {RAW: data.hex().upper()}


def _patched(current: bytes, value: dict[str, str]) -> bytes:
    data = parse_raw(value[RAW], len(current))
    if MASK not in value:
        return data
    mask = int.from_bytes(parse_raw(value[MASK], len(data)))
    return (int.from_bytes(current) & ~mask | int.from_bytes(data) & mask).to_bytes(len(data))


def _bare_hex(data_type: DataType, text: str, current: bytes, units: UnitSystem) -> bytes | None:
    """The bytes, if the text is bare hex and the type takes that. Refuses two readings."""
    if not takes_bare_hex(data_type) and data_type.scope == STANDARD_SCOPE:
        return None
    try:
        data = parse_raw(text, len(current))
    except ValueError:
        return None
    codec = FieldCodec(data_type, data_type.fields[0], units)
    if codec.field.name or not codec.is_its_notation(text):
        return data
    with suppress(ValueError):
        if codec.write(text, current) == data:
            return data
    if not takes_bare_hex(data_type) and not re.match("0[0-9]", text):
        return None
    unit = codec.measure.unit
    digits = text.lstrip("0") or "0"
    number = f"{digits} {unit.symbol}" if unit else f"{digits}.0"
    raise ValueError(
        f"{text} could be bytes in hex, or a value of {data_type.name}. "
        f"Write {{{RAW}: {data.hex().upper()}}} for the bytes, or "
        + (f"'{number}' for the number." if text.isdigit() else "the value with a decimal point.")
    )


def _unlike_hex(text: str) -> list[Value]:
    """The text, and the same with a decimal point, which no hex has."""
    return [text, re.sub(r"^[0-9]+(?![0-9.])", r"\g<0>.0", text)]


def _durations(names: Iterable[str]) -> dict[str, list[str]]:
    """The elapsed times among these fields: each one's name, with the names of its parts."""
    known = set(names)
    prefixes = (name.removesuffix("day") for name in known if name.rpartition(".")[2] == "day")
    found = {prefix[:-1]: [prefix + part for part in TIME_FIELDS] for prefix in prefixes}
    return {
        name: parts
        for name, parts in found.items()
        # A time stamp has more than these five.
        if set(parts) == {each for each in known if each.rpartition(".")[0] == name}
    }


def _with_durations(
    texts: dict[str, str], codecs: dict[str, FieldCodec], data: bytes
) -> dict[str, str]:
    for name, parts in _durations(codecs).items():
        numbers = [codecs[part].read(data).digits for part in parts]
        if all(NUMBER.fullmatch(number) for number in numbers):
            text = duration_text(numbers)
            with suppress(ValueError):  # 90 minutes would come back as other bytes
                if list(map(str, parse_duration(text).values())) == numbers:
                    texts = {(name if key in parts else key): each for key, each in texts.items()}
                    texts[name] = text
    return texts


def _by_field(data_type: DataType, fields: dict[str, Field], value: Value) -> dict[str, str]:
    """An elapsed time is one quantity: {minute: 5} is five minutes, whatever the hour was."""
    durations = _durations(fields)
    listed = ", ".join(list(fields)[:_FIELDS_LISTED]) + " and others" * (
        len(fields) > _FIELDS_LISTED
    )
    if not value or (isinstance(value, str) and "" not in durations):
        raise ValueError(f"{data_type.name} is given by field: {listed}")
    given: dict[str, str] = {}
    for written, text in value.items() if isinstance(value, dict) else [("", value)]:
        name = written if written in fields else plain_field_name(written)
        parts = {name: text}
        if name in durations:
            numbers = map(str, parse_duration(text).values())
            parts = dict(zip(durations[name], numbers, strict=True))
        elif name not in fields:
            remedy = did_you_mean(name, fields) or f"It has {listed}."
            raise ValueError(f"{data_type.name} has no field '{written}'. {remedy}")
        if given.keys() & parts.keys():
            raise ValueError(f"the field '{written}' is given twice. Remove one.")
        given |= parts
    return dict.fromkeys(durations.get("", ()), "0") | given


def _without_overlaps(codecs: dict[str, FieldCodec], data: bytes) -> list[dict[str, FieldCodec]]:
    """Sets of fields that cover all that the type defines, with one member of each union."""
    masks = {name: codec.field.mask(len(data)) for name, codec in codecs.items()}
    defined = 0
    for mask in masks.values():
        defined |= mask
    if sum(masks.values()) == defined:
        return [codecs] if codecs else []
    valid = [name for name, codec in codecs.items() if codec.can_state(data)]
    found = []
    for order in (valid, sorted(valid, key=lambda name: -codecs[name].field.bits)):
        covered, chosen = 0, set()
        for name in order:
            if not covered & masks[name]:
                covered |= masks[name]
                chosen.add(name)
        if covered == defined:
            found.append({name: codec for name, codec in codecs.items() if name in chosen})
    return found


def _first_exact(
    data_type: DataType | None, data: bytes, units: UnitSystem, choices: list[Value]
) -> Value:
    for value in choices:
        with suppress(ValueError):
            encode(data_type, value, bytes(len(data)), units)  # a text may lack its terminator
            if encode(data_type, value, data, units) == data:
                return value
    return _raw(data)
