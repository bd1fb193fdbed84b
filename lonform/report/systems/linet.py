"""Linet in reports and diagrams."""

from lonform.engine.plan import JsonObject
from lonform.report.diagrams import Box, Diagram, Link, note_of
from lonform.report.differences import counted, shown
from lonform.report.sections import Section, Table, table_of


def sections(linet: JsonObject) -> list[Section]:
    return [Section("Linet", [_controllers(linet), _groups(linet)])]


def groups(linet: JsonObject) -> Diagram:
    boxes, links = [], []
    for controller in linet.get("controllers", ()):
        parent = Box(controller["address"], controller["name"], "controller")
        boxes.append(parent)
        for group in controller["groups"]:
            note = note_of(group["type"], counted(len(group["nodes"]), "node"))
            boxes.append(Box(group["address"], group["name"], note))
            links.append(Link(parent, boxes[-1], group["address"], is_directed=False))
    return Diagram("Linet groups", boxes, links)


def _controllers(linet: JsonObject) -> Table:
    columns = {"Serial port": "serial", "UDP": "udp", "Frame length": "frame_length"}
    return table_of("Controllers", "linet.controller.", linet.get("controllers", ()), columns)


def _groups(linet: JsonObject) -> Table:
    settings = ("master_on", "master_off", "delay", "setpoint", "value")
    items = [
        group
        | {
            "name": f"{controller['name']}.{group['name']}",
            "nodes": shown(group["nodes"]),
            "settings": [f"{k}: {group[k]}" for k in settings if group.get(k) is not None],
        }
        for controller in linet.get("controllers", ())
        for group in controller["groups"]
    ]
    columns = {"ID": "id", "Type": "type", "Nodes": "nodes", "Settings": "settings"}
    return table_of("Groups", "linet.group.", items, columns)
