import json
from pathlib import Path

from tests.processes import edit

SIMULATED = Path(".lonform/office/simulated")


def memory():
    return (SIMULATED / "devices.json").read_bytes()


def steps_begun():
    """How many steps any apply has begun so far."""
    journals = list(Path(".lonform").rglob("journal.jsonl"))
    lines = [line for path in journals for line in path.read_text().splitlines()]
    return sum(json.loads(line)["event"] == "begun" for line in lines)


def addresses(document, key="changes"):
    return [each["address"] for each in document[key]]


def drop_lamp_2():
    edit("lon.yaml", "[lamp-1.nviLamp, lamp-2.nviLamp]", "[lamp-1.nviLamp]")
    edit("lon.yaml", "address: 1/12,", "state: absent,")


def add_to_site(text):
    with Path("site.yaml").open("a") as file:
        file.write(text)
