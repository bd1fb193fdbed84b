"""Sound schedules, damaged at random: each gives a site, or problems with their place."""

from random import Random

import pytest

from lonform.api.site import check_site
from tests.fuzz.test_parsers import ROUNDS, damaged
from tests.lon.schedules.sites import repacked, rows, workbook, write

HEADINGS = "properties.nciFlow;properties.Vav.SCPTsetPnts.standby_cool;properties.SCPTminFlow[1]"
CSV = rows(HEADINGS, "1.200;21,5;3", '="7";;1 000', separator=";")
DEFAULTS = "{SCPTsetPnts: {hex: 000100020003000400050006}, SCPTminFlow: [1, 2, 3]}"
LON = "  nodes: {vav-1: {properties: {nciMode: cool}}}\n"
LON += "  bindings: {b: {from: vav-1.#2, to: vav-*.nviTemp}}"


def damaged_csv(random):
    while True:
        yield damaged(random, CSV.encode())


def damaged_workbook(random):
    lines = [line.split(";") for line in CSV.splitlines()]
    lines[2][5:] = [(7, "0.0"), (0.5, "General"), 1000]
    sound = workbook({"A": [["Title"], *lines]}, lambda book: book.active.merge_cells("A1:C1"))
    while True:
        part = random.choice(["sheet1.xml"] * 4 + ["Strings.xml", "styles.xml", "book.xml", "rels"])
        yield repacked(
            sound, lambda name, data, part=part: damaged(random, data) if part in name else data
        )


@pytest.mark.parametrize(
    ("file", "inputs", "share"), [("s.csv", damaged_csv, 75), ("s.xlsx", damaged_workbook, 250)]
)
def test_a_damaged_schedule_gives_a_site_or_problems(tmp_path, monkeypatch, file, inputs, share):
    monkeypatch.chdir(tmp_path)
    for _, data in zip(range(ROUNDS // share), inputs(Random(file)), strict=False):
        write(data or b" ", defaults=DEFAULTS, lon=LON, file=file)
        site, problems = check_site("site.yaml")
        assert site or problems
        assert all(problem.position and problem.position.line for problem in problems), data
