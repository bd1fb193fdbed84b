"""Reading XML that others made: within bounds, without entities, and with line numbers."""

from collections.abc import Iterator
from pathlib import Path
from xml.parsers.expat import ErrorString, ExpatError

from lonform.errors import Diagnostic, InvalidInput, Position
from lonform.files import MEGABYTE, read_bytes

MAX_XML_BYTES = 64 * MEGABYTE
MAX_ELEMENTS = 2_000_000
MAX_DEPTH = 100

_EXPORT_AGAIN = "Export it again, or get a complete copy."


class Element:
    """Its tag has no namespace, and its text no white space at the ends."""

    __slots__ = ("attributes", "children", "line", "tag", "text", "verbatim")

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag = tag
        self.attributes = attributes
        self.line = line
        self.text = ""
        self.verbatim = ""  # the text with its white space
        self.children: list[Element] = []

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "")

    def find(self, path: str) -> "Element | None":
        """The first element at a path of tags, such as `control/set`."""
        return next(iter(self.find_all(path)), None)

    def find_all(self, path: str) -> "list[Element]":
        found = [self]
        for tag in path.split("/"):
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def text_at(self, path: str) -> str:
        """Empty if there is no such element."""
        found = self.find(path)
        return found.text if found else ""

    def walk(self) -> Iterator["Element"]:
        """Itself and all below it, in the file's order."""
        yield self
        for child in self.children:
            yield from child.walk()


def read_xml(path: Path | str, *, limit: int = MAX_XML_BYTES) -> Element:
    return parse_xml(read_bytes(path, limit=limit), str(path), limit=limit)


def parse_xml(data: bytes, name: str, *, limit: int = MAX_XML_BYTES) -> Element:
    """The root. Raises InvalidInput, with the file and the line."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import DefusedXMLParser

    if len(data) > limit:
        message = f"the file is larger than the limit of {limit / MEGABYTE:g} MB"
        raise InvalidInput(Diagnostic(message, Position(name)))
    expat = DefusedXMLParser().parser
    tree = _Tree(name)
    expat.ordered_attributes = False
    expat.specified_attributes = True  # a document type's defaults multiply as entities do
    expat.StartElementHandler = lambda tag, held: tree.open(tag, held, expat.CurrentLineNumber)
    expat.EndElementHandler = tree.close
    expat.CharacterDataHandler = tree.add_text
    expat.DefaultHandlerExpand = expat.CommentHandler = expat.ProcessingInstructionHandler = None
    try:
        expat.Parse(data, True)
    except DefusedXmlException:
        message, remedy = "it declares an entity, and those are never expanded", "Remove it."
    except ExpatError as error:
        message, remedy = f"this is not valid XML: {ErrorString(error.code)}", _EXPORT_AGAIN
    except (LookupError, ValueError):
        message, remedy = "its encoding cannot be read", "Save it in UTF-8."
    else:
        return tree.document.children[0]
    raise InvalidInput(Diagnostic(message, Position(name, expat.CurrentLineNumber), remedy))


class _Tree:
    def __init__(self, name: str) -> None:
        self.document = Element("", {}, 0)
        self._name = name
        self._open: list[tuple[Element, list[str]]] = [(self.document, [])]
        self._count = 0

    def open(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self._count += 1
        if len(self._open) > MAX_DEPTH:
            raise self._error(f"its elements are nested more than {MAX_DEPTH} deep", line)
        if self._count > MAX_ELEMENTS:
            raise self._error(f"it has more than {MAX_ELEMENTS:,} elements", line)
        element = Element(tag.rpartition("}")[2], attributes, line)
        self._open[-1][0].children.append(element)
        self._open.append((element, []))

    def add_text(self, text: str) -> None:
        self._open[-1][1].append(text)

    def close(self, _tag: str) -> None:
        element, texts = self._open.pop()
        element.verbatim = "".join(texts)
        element.text = element.verbatim.strip()

    def _error(self, message: str, line: int) -> InvalidInput:
        return InvalidInput(Diagnostic(message, Position(self._name, line)))
