"""`lon.nodes_from`: nodes from a spreadsheet's CSV, and what spreadsheets do to their values."""

import re
from collections.abc import Iterator

from lonform.errors import Diagnostic, InvalidInput
from lonform.manifest import limits
from lonform.manifest.document import Document
from lonform.manifest.table import Cell, read_table
from lonform.manifest.tree import MapNode, defined_twice, key_position

_KEY = ("lon", "nodes_from")
_NODES = ("lon", "nodes")
_USUAL = ("name", "type", "neuron_id", "address", "location")
_HEADINGS = {
    **{key: key for key in (*_USUAL, "domain", "channel", "state", "authenticate", "protect")},
    "node name": "name",
    "device type": "type",
    "subnet/node": "address",
}
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+E[-+]?|E[-+])[0-9]{1,3}", re.IGNORECASE)
_SHORTENED = re.compile(r"[1-9][0-9]{3,10}")
# 10-Jan, 01. Okt, Jan-45, 1/10/2026, 2026-01-10, or the day's serial number.
_DATE = re.compile(
    r"[0-9]{1,2}[-./ ]+[^\W\d]{3,9}\.?|[^\W\d]{3,9}[-./ ]+[0-9]{1,4}"
    r"|[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}.*|[0-9]{5}"
)
_FORMAT_AS_TEXT = "Format the column as text, then enter the value again."


def add_csv_nodes(document: Document) -> None:
    """Add the schedule's rows to `lon.nodes`, and its faults to the document's problems."""
    name = document.text(_KEY)
    if name is None:
        return
    source = document.source
    path = source.file(_KEY, name)
    try:
        table = read_table(path, _HEADINGS, _USUAL)
    except InvalidInput as error:
        problem = error.diagnostics[0]
        if not (problem.position and problem.position.line):
            problem = source.error(_KEY, f"cannot use {path}: {problem.message}", problem.remedy)
        document.problems.append(problem)
        source.drop(_NODES)
        return
    document.problems += table.warnings
    nodes = MapNode()
    for row in table.rows:
        if len(document.problems) > limits.MAX_PROBLEMS:
            document.problems = limits.cut_short(document.problems)
            source.drop(_NODES)
            return
        if "name" not in row:
            position = key_position(next(iter(row.values())).mark)._replace(column=0)
            document.problems.append(Diagnostic("this row has no name", position))
        elif (title := row["name"]).text in nodes:
            document.problems.append(defined_twice(title.text, nodes.marks[title.text], title.mark))
        elif damage := list(_damage(row)):
            document.problems += damage
            source.drop((*_NODES, title.text))
        else:
            nodes.put(title.text, _node(row), title.mark)
    document.graft(_NODES, nodes)


def _node(row: dict[str, Cell]) -> MapNode:
    node = MapNode()
    for key, cell in row.items():
        if key != "name":
            node.put(key, cell.text, cell.mark)
    return node


def _damage(row: dict[str, Cell]) -> Iterator[Diagnostic]:
    for key, pattern, cause in (
        ("neuron_id", _SCIENTIFIC, "turned this Neuron ID into the number {}, and digits are lost"),
        ("neuron_id", _SHORTENED, "seems to have dropped leading zeros from the Neuron ID {}"),
        ("address", _DATE, "turned this subnet/node address into the date {}"),
    ):
        if (cell := row.get(key)) and pattern.fullmatch(cell.text):
            message = f"Excel or another spreadsheet {cause.format(cell.text)}"
            yield Diagnostic(message, key_position(cell.mark), _FORMAT_AS_TEXT)
