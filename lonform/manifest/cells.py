"""What a spreadsheet's cell means, whatever the locale that saved it.

`21,5`, `21.5` and `1.200,5` each have one meaning. `1.200` and `1,200` have two, a factor of 1,000
apart. They are read only where other numbers of the file show its decimal mark.
"""

import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple, Self

from lonform.manifest.tree import Mark, shown

FORMAT_AS_TEXT = "Format the column as text, then enter the value again."

_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_KEPT_AS_TEXT = re.compile(r"'[\d=+@'-]")
_NARROW_SPACES = str.maketrans("\u202f\u2009\u2212\u2019", "  -'")
_FIGURE = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[.,]?[0-9](?:[0-9]|[.,][0-9]|[ '][0-9]{3}(?![0-9]))*+)"
    r"(?P<exponent>[eE][-+]?[0-9]+)?(?P<unit> *[^\d\s.,:/'-].*)?"
)
_TWO_MEANINGS = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"(?P<whole>[0-9]*)(?:(?P<mark>[.,])(?P<fraction>[0-9]+))?")
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?P<group>[., '])[0-9]{3}(?:(?P=group)[0-9]{3})*)"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>[0-9]+))?"
)
_OTHER_MARK = {".": ",", ",": "."}
# A spreadsheet separates by semicolons where the comma is the decimal mark.
_USUAL_MARK = {",": ".", ";": ","}
_FORMULA_ERROR = re.compile(r"#(?:N/[ABD]|NV|I/T|SAKNAS!|[¡¿]?[^\W\d][\w/]{2,11}[!?]|#{2,})")
# TRUE and FALSE, as the editions of Excel save them.
_TRUTHS = {
    "true": "TRUE WAHR VRAI VERDADERO VERDADEIRO VERO WAAR SANT SANN SAND TOSI PRAWDA PRAVDA IGAZ "
    "DOĞRU ИСТИНА",
    "false": "FALSE FALSCH FAUX FALSO ONWAAR FALSKT USANN FALSK EPÄTOSI FAŁSZ NEPRAVDA HAMIS "
    "YANLIŞ ЛОЖЬ",
}
_TRUTH_OF = {word: truth for truth, words in _TRUTHS.items() for word in words.split()}


class Kind(Enum):
    """CSV has only text. A workbook says what each cell is."""

    TEXT = auto()
    NUMBER = auto()  # with a decimal point, and no doubt about it
    DATE = auto()
    MERGED = auto()  # covered by the cell whose text it has
    UNCALCULATED = auto()


class Cell(NamedTuple):
    """The column in the mark counts cells, not characters."""

    text: str
    mark: Mark
    kind: Kind = Kind.TEXT


class Reading(str):
    """A cell as YAML would have it. Only its user knows whether it is a number or a text.

    `typed` is what it is as a text, and `doubt` why it cannot serve as a number.
    """

    __slots__ = ("doubt", "typed", "unit")
    typed: str
    doubt: str
    unit: str  # that of its column

    def __new__(cls, text: str, typed: str, doubt: str = "", unit: str = "") -> Self:
        reading = super().__new__(cls, text)
        reading.typed, reading.doubt, reading.unit = typed, doubt, unit
        return reading


def cleaned(cell: str) -> str:
    """Without padding, and without the ways of making a spreadsheet keep digits as text."""
    cell = cell.replace("\xa0", " ").strip(" \t\n\u200b\ufeff\u202f")
    if formula := _TEXT_FORMULA.fullmatch(cell):
        return formula[1]
    return cell[1:] if _KEPT_AS_TEXT.match(cell) else cell


def truth(text: str) -> str:
    """`true` or `false` for a spreadsheet's word in any language, and else the text itself."""
    return _TRUTH_OF.get(text.upper(), text)


def fault(cell: Cell) -> tuple[str, str] | None:
    """Why the cell holds no value of any kind, and the remedy."""
    if cell.kind is Kind.UNCALCULATED:
        remedy = "Open the workbook in a spreadsheet program, and save it."
        return "the workbook holds no result for this cell's formula", remedy
    if cell.kind is Kind.MERGED:
        return "this cell is merged with another", "Unmerge them, and fill in each."
    if cell.kind is Kind.DATE:
        return f"this cell holds the date or time {cell.text}", FORMAT_AS_TEXT
    if cell.text[0] == "#" and _FORMULA_ERROR.fullmatch(cell.text):
        return f"this cell holds the spreadsheet's error {cell.text}", "Repair its formula."
    return None


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks of those numbers that have one meaning."""
    marks = set()
    for text in {cell.text for cell in cells if cell.kind is Kind.TEXT}:
        figure = _FIGURE.fullmatch(text.translate(_NARROW_SPACES))
        # 01,02 is rather two bytes, and 01.02 a date.
        if figure and not _has_two_meanings(figure) and not re.match("0[0-9]", figure["digits"]):
            marks.add(_spelled_out(figure["digits"])[1])
    return marks - {""}


def decimal_mark(in_column: set[str], in_file: set[str], separator: str) -> str:
    """Empty if it is not certain. Another column may hold room numbers, so it needs a witness."""
    if len(in_column | in_file) != 1:
        return ""
    (mark,) = in_column | in_file
    return mark if in_column or _USUAL_MARK.get(separator) == mark else ""


def read_value(cell: Cell, mark: str, unit: str = "") -> Reading:
    """`mark` is the column's decimal mark, if known, and `unit` that of its bare numbers."""
    typed = cell.text
    figure = _FIGURE.fullmatch(typed.translate(_NARROW_SPACES))
    if figure is None:
        return Reading(truth(typed) if typed.isupper() else typed, typed)
    digits, doubt = figure["digits"], ""
    if cell.kind is Kind.NUMBER:
        number = digits
    elif not _has_two_meanings(figure):
        number = _spelled_out(digits)[0]
    elif mark:
        number = digits.replace(_OTHER_MARK[mark], "").replace(",", ".")
    else:
        number, whole = digits, re.sub("[.,]", "", digits)
        doubt = (
            f"'{shown(typed)}' may be {whole} or a fraction, and the file's other numbers do not "
            f"settle its decimal mark. Write {whole}, or {digits}0 for the fraction."
        )
    if not number:
        return Reading(typed, typed)
    tail = figure["unit"] or (f" {unit}" if unit else "")
    return Reading(f"{figure['sign']}{number}{figure['exponent'] or ''}{tail}", typed, doubt, unit)


def unmistakable(text: str) -> str:
    """A fraction for a cell, with one more zero if it could be taken for thousands."""
    figure = _FIGURE.fullmatch(text)
    if figure and _has_two_meanings(figure):
        return f"{text[: figure.end('digits')]}0{text[figure.end('digits') :]}"
    return text


def _has_two_meanings(figure: re.Match[str]) -> bool:
    return not figure["exponent"] and _TWO_MEANINGS.fullmatch(figure["digits"]) is not None


def _spelled_out(digits: str) -> tuple[str, str]:
    """The number with a point and no groups, if it is one, and the decimal mark that it shows."""
    match = _PLAIN.fullmatch(digits) or _GROUPED.fullmatch(digits)
    if match is None:
        return "", ""
    whole = re.sub("[^0-9]", "", match["whole"])
    mark = match["mark"] or _OTHER_MARK.get(match.groupdict().get("group", ""), "")
    return f"{whole}.{match['fraction']}" if match["fraction"] else whole, mark
