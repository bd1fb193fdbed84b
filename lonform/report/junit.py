"""A plan or an audit as JUnit XML: a case for each resource, which fails if it differs."""

from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from lonform.engine.plan import Change, Plan, Remark
from lonform.report.differences import differences, visible


def junit_xml(site: str, plan: Plan, ignored: Sequence[Remark] = ()) -> str:
    """A resource that could not be read is an error, and one that was ignored is skipped."""
    outcomes = {remark.address: _remark("skipped", remark) for remark in ignored}
    outcomes |= {change.address: _failure(change) for change in plan.changes}
    for remark in plan.deferred:
        outcomes.setdefault(remark.address, _remark("error", remark))
    outcomes |= {remark.address: _remark("error", remark) for remark in plan.unknown}

    addresses = sorted({*plan.resources, *outcomes})
    tags = [outcome.tag for outcome in outcomes.values()]
    totals = {
        "name": visible(site),
        "tests": str(len(addresses)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped=str(tags.count("skipped")))
    for address in addresses:
        kind = ".".join([site, *address.split(".")[:2]])
        case = SubElement(suite, "testcase", classname=visible(kind), name=visible(address))
        if address in outcomes:
            case.append(outcomes[address])
    ElementTree.indent(root)
    # In ASCII, so that the file is right whichever encoding a shell saves it in.
    body = ElementTree.tostring(root, encoding="us-ascii").decode()
    return f'<?xml version="1.0"?>\n{body}\n'


def _failure(change: Change) -> Element:
    failure = Element("failure", message=visible(change.summary), type=change.action.value)
    failure.text = "\n".join(
        f"{field}: expected {expected}, actual {actual}"
        for field, expected, actual in differences(change)
    )
    return failure


def _remark(tag: str, remark: Remark) -> Element:
    return Element(tag, message=visible(remark.reason))
