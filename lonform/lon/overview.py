"""The site as rows and lists, for `status` and for reports."""

from lonform.engine.plan import JsonObject
from lonform.engine.system import NOT_READ
from lonform.lon.declared.model import BindingModel
from lonform.lon.declared.notation import location_text
from lonform.lon.declared.site import DeclaredNode, Site
from lonform.lon.declared.tag_references import message_end
from lonform.lon.device.dynamic_nvs import dynamic_nvs
from lonform.lon.device.interface import format_program_id
from lonform.lon.features.registry import Features
from lonform.lon.plan.budgets import budget_of
from lonform.lon.state.image import bound_entries, image_of
from lonform.lon.state.misplaced import misplacement
from lonform.lon.state.observed import ObservedNetwork, ObservedNode
from lonform.lon.state.wording import state_text
from lonform.lon.verifier.source_selection import peculiarities


def health_rows(features: Features, observed: ObservedNetwork) -> list[JsonObject]:
    rows = []
    for name, node in features.site.nodes.items():
        row: JsonObject = {"address": node.resource}
        if found := observed.nodes.get(name):
            row |= {"state": state_text(image_of(found)), "detail": _health_text(found.health)}
            row |= found.health
            if found.ecs_locked:
                row["detail"] = ", ".join(filter(None, ["locked by ECS", row["detail"]]))
            if fault := misplacement(found, node.channel):
                row["detail"] = ", ".join(filter(None, [fault.message, row["detail"]]))
            for feature in features.all:
                row |= feature.node_health(found)
        elif node.neuron_id is None:
            row |= {"state": "awaiting hardware", "detail": "it has no neuron_id"}
        elif node.neuron_id in observed.unread:
            row |= {"state": NOT_READ, "detail": ""}
        else:
            row |= {"state": "unknown", "detail": observed.unreadable.get(name, "not read")}
        rows.append(row)
    return rows + [row for feature in features.all for row in feature.health(observed)]


def _health_text(health: JsonObject) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')}: {value}" for name, value in health.items() if value
    )


def describe_site(
    site: Site, observed: ObservedNetwork | None, budgets: dict[str, JsonObject]
) -> JsonObject:
    return {
        "domains": [
            {
                "name": name,
                "id": domain.id.hex().upper(),
                "manager": str(domain.model.manager or "automatic"),
            }
            for name, domain in site.domains.items()
        ],
        "nodes": [_node(node, observed, budgets.get(name)) for name, node in site.nodes.items()],
        "bindings": [_binding(site, name, m) for name, m in sorted(site.section.bindings.items())],
    }


def _node(
    node: DeclaredNode, observed: ObservedNetwork | None, budget: JsonObject | None
) -> JsonObject:
    first = node.memberships[0] if node.memberships else None
    facts: JsonObject = {
        "name": node.name,
        "address": node.resource,
        "type": node.model.type,
        "neuron_id": node.neuron_id.hex().upper() if node.neuron_id else None,
        "program_id": format_program_id(node.interface.program_id) if node.interface else None,
        "domain": first.domain.name if first else None,
        "subnet_node": str(first.address) if first else None,
        "channel": node.channel,
        "location": node.model.location,
        "state": node.model.state.value if node.neuron_id else "awaiting hardware",
        "budget": budget,
    }
    if node.dynamic_nvs:
        facts["dynamic_nvs"] = [f"{each.name} ({each})" for each in node.dynamic_nvs]
    if observed is None or node.neuron_id is None:
        return facts
    if node.neuron_id in observed.unread:
        return facts | {"state": NOT_READ}
    found = observed.nodes.get(node.name)
    return facts | (_as_found(found) if found else {"state": "unknown"})


def _as_found(found: ObservedNode) -> JsonObject:
    image = image_of(found)
    place = next(filter(None, image.tables.domains), None) if image.is_configured else None
    tags = found.interface.message_tags if found.interface else 0
    defined = [f"{each.label} ({each})" for each in dynamic_nvs(found.interface)]
    slots = {"dynamic_nvs": defined} if found.interface and found.interface.dynamic_slots else {}
    return (
        slots
        | {
            "program_id": format_program_id(found.program_id),
            "subnet_node": f"{place.subnet}/{place.node}" if place else None,
            "location": location_text(found.location),
            "state": state_text(image),
            "budget": budget_of(found.tables, tags) if found.tables else None,
        }
        | _ecs_entries(found)
    )


def _ecs_entries(found: ObservedNode) -> JsonObject:
    if not (found.ecs_locked and found.tables and found.interface):
        return {}
    texts = [
        f"{found.interface.label(index)} {words}"
        for _, _, index, entry in bound_entries(found.tables)
        for words in peculiarities(found.tables, entry)
    ]
    return {"ecs_entries": texts}


def _binding(site: Site, name: str, model: BindingModel) -> JsonObject:
    def ends(texts: list[str]) -> list[JsonObject]:
        return [dict(zip(("node", "nv"), text.split(".", 1), strict=False)) for text in texts]

    node, _, label = model.sources[0].rpartition(".")
    is_of_tags = message_end(site.nodes.get(node), None, label) is not None
    usual = "the application's" if is_of_tags else "acknowledged"
    return {
        "name": name,
        "address": f"lon.binding.{name}",
        "from": ends(model.sources),
        "to": ends(model.to),
        "service": model.service.value if model.service else usual,
        "addressing": model.addressing.value,
    }
