"""After somebody has changed a setting, `pull` writes no device, and no property then differs."""

from tests.histories.judge import Breach

_OPTIONS = ["--simulate", "--format", "json"]


def pull_what_was_tampered_with(court, fieldwork, design, luck):
    """The site is as `design` declares it. The next command gets that manifest again."""
    choices = [(n, name) for n in design.present if n.state == "online" for name in n.properties]
    if not choices:
        return
    node, name = luck.choice(choices)
    fieldwork.turn_a_setting(node, name, node.properties[name] + luck.randrange(1, 50))
    pulled = court.unjudged(design, ["pull", "--yes", *_OPTIONS])
    court.coverage.count("pull")
    planned = court.rig.run(["plan", *_OPTIONS], design.environment)
    court.rule(list(_breaches(node, pulled, planned)), pulled)


def _breaches(node, pulled, planned):
    if pulled.written:
        yield Breach("a read wrote", "pull")
    if not (pulled.document and planned.document):
        yield Breach("pull failed", pulled.crash or pulled.err or planned.crash or planned.err)
        return
    if not pulled.document["edits"]:
        yield Breach("pull missed a value", node.name)
    for change in planned.document["changes"]:
        if change["address"].endswith(".properties"):
            yield Breach("pull left a property", f"{change['address']}: {change['summary']}")
