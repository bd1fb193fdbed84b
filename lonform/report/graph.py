"""Diagrams as DOT and as Mermaid. Boxes get numbers for names, so a user's text is only a label."""

import re
from collections.abc import Sequence

from lonform.report.diagrams import Diagram
from lonform.report.differences import visible


def to_dot(site: str, diagrams: Sequence[Diagram]) -> str:
    lines = [f"digraph {_dot_text(site)} {{", "  rankdir=LR", "  node [shape=box, style=rounded]"]
    ids = _identifiers(diagrams)
    for number, diagram in enumerate(diagrams):
        lines += [f"  subgraph cluster_{number} {{", f"    label={_dot_text(diagram.title)}"]
        lines += [
            f"    {ids[box.address]} [label={_dot_text(box.label, box.note)}]"
            for box in diagram.boxes
        ]
        for link in diagram.links:
            attributes = [f"label={_dot_text(link.label)}"]
            attributes += ["dir=none"] * (not link.is_directed) + ["style=dashed"] * link.is_down
            ends = f"{ids[link.source.address]} -> {ids[link.target.address]}"
            lines.append(f"    {ends} [{', '.join(attributes)}]")
        lines.append("  }")
    return "\n".join([*lines, "}", ""])


def to_mermaid(diagrams: Sequence[Diagram]) -> str:
    lines = ["flowchart LR"]
    ids = _identifiers(diagrams)
    for number, diagram in enumerate(diagrams):
        lines += [f"  subgraph part{number} [{_mermaid_text(diagram.title)}]", "    direction LR"]
        lines += [
            f"    {ids[box.address]}[{_mermaid_text(box.label, box.note)}]" for box in diagram.boxes
        ]
        for link in diagram.links:
            arrow = "-.->" if link.is_down else "-->" if link.is_directed else "---"
            label = f"|{_mermaid_text(link.label)}|" if link.label else ""
            lines.append(
                f"    {ids[link.source.address]} {arrow}{label} {ids[link.target.address]}"
            )
        lines.append("  end")
    return "\n".join([*lines, ""])


def _identifiers(diagrams: Sequence[Diagram]) -> dict[str, str]:
    boxes = (box for diagram in diagrams for box in diagram.boxes)
    return {box.address: f"n{number}" for number, box in enumerate(boxes)}


def _dot_text(*lines: str) -> str:
    escaped = (re.sub(r'["\\]', r"\\\g<0>", visible(line)) for line in lines if line)
    return '"' + r"\n".join(escaped).replace("&", "&amp;") + '"'


def _mermaid_text(*lines: str) -> str:
    def entity(match: re.Match[str]) -> str:
        return f"#{ord(match[0])};"

    escaped = (re.sub(r"[^\w ./·≤-]|\b_|_\b", entity, visible(line)) for line in lines if line)
    return '"' + "<br>".join(escaped) + '"'
