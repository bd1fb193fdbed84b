"""Random edits, selections, silences, broken loads and restores, judged by the simulator.

LONFORM_RANDOM_HISTORIES=N tries the seeds below N, and M-N those from M up.
"""

import os
import random
from contextlib import suppress

import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.errors import DeviceError
from tests.linet.support import SERIAL, Bench

SEEDS = range(*map(int, os.environ.get("LONFORM_RANDOM_HISTORIES", "12").split("-")))
GROUPS = range(1, 5)


def random_groups(rng):
    numbers = rng.sample(GROUPS, rng.randint(2, len(GROUPS)))
    homes = {node: rng.choice([*numbers, None]) for node in range(1, 6)}
    groups = {}
    for number in numbers:
        kind = rng.choice(["toggle", "toggle", "toggle", "dimmer", "data8", "xdelay"])
        group = {"id": number, "type": kind, "nodes": [n for n in homes if homes[n] == number]}
        for key in ("master_on", "master_off"):
            group[key] = rng.choice([*groups, None])
        if kind == "xdelay":
            group["delay"] = rng.randrange(3)
        elif rng.random() < 0.7:
            group["value"] = rng.randrange(2)
        groups[f"g{number}"] = group
    return groups


def edited(rng, groups):
    """Mostly a small edit, so that a selection can often be carried out."""
    if rng.random() < 0.3:
        return random_groups(rng)
    name = rng.choice(sorted(groups))
    edits = [{"master_on": None}, {"nodes": groups[name]["nodes"][1:]}]
    edits += [{"value": rng.randrange(2)}] * 2 * (groups[name]["type"] != "xdelay")
    return groups | {name: groups[name] | rng.choice(edits)}


def lines_of(controller):
    return {(code, int(a), int(b)) for code, a, b in map(str.split, controller.lines) if b != "0"}


def group_of(line):
    return line[2] if line[0] == "n" else line[1]


class History:
    def __init__(self, seed, folder):
        self.rng = random.Random(seed)
        self.groups = random_groups(self.rng)
        self.bench = Bench(folder, SERIAL | {"groups": self.groups})
        self.controller = self.bench.controller
        self.backups = []

    def address(self, group):
        return f"linet.group.hall.{'g' if f'g{group}' in self.groups else '#'}{group}"

    def values(self):
        """Those that the manifest declares, of the groups that have their declared type."""
        codes = {"toggle": 1, "dimmer": 2, "data8": 9}
        return {
            group["id"]: self.controller.values.get(group["id"], 0)
            for group in self.groups.values()
            if "value" in group and self.controller.types.get(group["id"]) == codes[group["type"]]
        }

    async def round(self):
        rng, bench, controller = self.rng, self.bench, self.controller
        backup, saved = rng.choice([*self.backups, *[(None, None)] * (len(self.backups) + 1)])
        if not backup:
            self.groups = edited(rng, self.groups)
            bench.declare(SERIAL | {"groups": self.groups})
        controller.values[rng.choice(GROUPS)] = rng.randrange(2)  # a wall switch
        controller.silent = rng.random() < 0.15
        addresses = list(map(self.address, GROUPS))
        selection = Selection(*(tuple(rng.sample(addresses, rng.random() < 0.3)) for _ in range(2)))
        lines, values, observed = lines_of(controller), self.values(), await bench.read()
        self.backups.append((observed, None if controller.silent else (lines, values)))
        if backup:
            plan = bench.system.plan_restore(backup, observed, selection)
        else:
            plan = bench.system.plan(observed, selection)
        if controller.silent:
            assert plan.steps == []
            assert (
                plan.unknown or not any(map(selection.wants, addresses)) or (backup and not saved)
            )
        elif rng.random() < 0.15:
            controller.drop_put_after = rng.randrange(2, 8)
            with suppress(DeviceError):
                await bench.run(plan)
            controller.power_cycle()
        else:
            await bench.run(plan)
            self.judge(plan, selection, lines, values)
            if saved and selection.is_everything:
                assert lines_of(controller) == saved[0]
                assert all(saved[1].get(g, value) == value for g, value in self.values().items())
        controller.silent, controller.drop_put_after = False, None

    def judge(self, plan, selection, lines, values):
        shown, now = {change.address: change for change in plan.changes}, lines_of(self.controller)
        changed = set(map(group_of, lines ^ now))
        changed |= {g for g, value in self.values().items() if values.get(g, value) != value}
        for group in changed:
            assert selection.wants(self.address(group))
            assert self.address(group) in shown
        for line in lines - now:
            if line[0] != "d":
                assert shown[self.address(group_of(line))].destructive
                assert Guards().objections(plan)
            if line[0] in ("m0", "m1"):
                assert not selection.is_excluded(self.address(line[2]))
        nodes = [node for code, node, _ in now if code == "n"]
        assert len(nodes) == len(set(nodes))


@pytest.mark.parametrize("seed", SEEDS)
async def test_no_history_breaks_a_rule(tmp_path, seed):
    history = History(seed, tmp_path)
    await history.bench.apply()
    for _ in range(6):
        await history.round()
    await history.bench.apply()
    assert await history.bench.is_clean()
