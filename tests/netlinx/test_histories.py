"""Random edits, selections, silent masters, strange dialogues, interruptions and restores.

The simulator is the judge.

LONFORM_RANDOM_HISTORIES=N tries the seeds below N, and M-N those from M up.
"""

import copy
import os
import random
from collections import Counter

import pytest

from lonform.engine.guards import Guards
from lonform.engine.selection import Selection
from lonform.errors import DeviceError
from lonform.sim.netlinx.network import Firmware, Url
from tests.netlinx.support import (
    Site,
    in_any_allowed_order,
    ip,
    messages,
    random_masters,
    system_of,
)

pytestmark = pytest.mark.looptime

SEEDS = range(*map(int, os.environ.get("LONFORM_RANDOM_HISTORIES", "3").split("-")))
RARE_CASES = {
    92: "only a presumed link joins two masters with one number",
    315: "a namesake hides the link of a silent master",
    1012: "two masters with one number dial a host that is no master",
}


def facts(site):
    """What the masters hold, by the address that a plan gives it."""
    found = {}
    for name, master in site.masters.items():
        found[f"netlinx.master.{name}"] = (master.system, master.direct)
        for url in master.urls:
            entries = found.setdefault(f"netlinx.url.{name}.{url.host}:{url.port}", Counter())
            entries["temporary" if url.temporary else "stored"] += 1
    return found


def peers(site, name):
    links = [(n, site.network.find(u.host)) for n, m in site.masters.items() for u in m.urls]
    return {end for ends in links if name in ends for end in ends} - {name, None}


def pairs(site):
    return {frozenset(ends) for ends in site.links() if ends[1] != 254}  # a trial's links nothing


def faults_with_all_powered(site):
    network = copy.copy(site.network)
    network.masters = {n: m.model_copy(update={"powered": True}) for n, m in site.masters.items()}
    return network.faults()


class History:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.size = self.rng.randint(3, 5)
        self.declared = random_masters(self.rng, self.size)
        self.site = Site(self.declared)
        self.backups = []

    def edit(self):
        """A new topology, or one master's part of a new one, so that the rest stays as declared."""
        for _ in range(20):
            edited = random_masters(self.rng, self.size)
            if self.rng.random() < 0.6:
                names = self.rng.sample(sorted(edited), 2)
                edited = self.declared | {name: edited[name] for name in names}
            if not messages(system_of(edited)):
                break
        else:
            return
        protected = self.rng.choice(sorted(edited))
        self.declared = {
            name: each | {"protect": name == protected} for name, each in edited.items()
        }
        self.site = self.site.then(self.declared)

    def meddle(self):
        """Somebody adds an entry by hand, and does no harm by it."""
        urls = self.site.masters[self.rng.choice(sorted(self.declared))].urls
        before = self.site.network.faults()
        host = ip(self.rng.choice([*range(1, self.size + 1), 99]))
        urls.append(Url(host=host, temporary=self.rng.random() < 0.7))
        if self.site.network.faults() != before:
            urls.pop()

    def selection(self):
        addresses = sorted(facts(self.site))
        targets, excludes = (self.rng.sample(addresses, self.rng.random() < 0.3) for _ in range(2))
        return Selection(tuple(targets), tuple(excludes))

    def silence(self):
        name = self.rng.choice(sorted(self.declared))
        key, value = self.rng.choice(
            [("powered", False), ("login", ("a", "b")), ("unknown_commands", ["show url"])]
        )
        setattr(self.site.masters[name], key, value)
        return name

    def wake(self):
        for master in self.site.masters.values():
            master.powered, master.login, master.unknown_commands = True, None, []

    def hides_its_list(self, name):
        return bool(self.site.masters[name].unknown_commands)

    def is_as_assumed(self, name):
        """Of a master that is switched off, nothing can be known but what is declared."""
        master, declared = self.site.masters[name], self.declared[name]
        dialled = {self.site.network.find(url.host) for url in master.urls}
        is_declared = master.system == declared["system"] and dialled <= set(declared["urls"])
        return master.powered or is_declared

    async def round(self):
        rng = self.rng
        backup, saved = rng.choice([*self.backups, *[(None, None)] * (len(self.backups) + 1)])
        if not backup:
            self.edit()
        for _ in range(rng.randrange(3)):
            self.meddle()
        silent = self.silence() if rng.random() < 0.4 else None
        selection, site, before = self.selection(), self.site, facts(self.site)
        observed = await site.read()
        self.backups.append((observed, None if silent else before))
        if backup:
            plan = site.system.plan_restore(backup, observed, selection)
        else:
            plan = site.system.plan(observed, selection)
        steps = in_any_allowed_order(rng, plan.steps)
        steps = steps[: rng.choice([None, None, None, rng.randint(0, len(steps))])]
        neighbours = {name: peers(site, name) for name in site.masters}
        site.network.boots.clear()
        await self.run(steps, judge_the_silent=not silent or self.is_as_assumed(silent))
        self.judge_changes(plan, before, selection)
        if len(steps) == len(plan.steps):
            self.judge_links(plan, neighbours, selection, silent)
            if saved and selection.is_everything and not plan.unknown:
                self.judge_restored(saved)
        self.wake()

    async def round_with_a_strange_dialogue(self):
        """One master asks what nobody has described. If that stops the run, every link is there."""
        rng = self.rng
        backup, _ = rng.choice([*self.backups, *[(None, None)] * (len(self.backups) + 1)])
        if not backup:
            self.edit()
        site, selection = self.site, self.selection()
        strange = site.masters[rng.choice(sorted(self.declared))]
        deed = rng.choice(["add", "add", "delete", "menu"])
        plan = await (site.plan_restore(backup, selection) if backup else site.plan(selection))
        strange.firmware = Firmware(confirmations={deed: "Really? (y/n) -> "})
        before, steps = pairs(site), in_any_allowed_order(rng, plan.steps)
        for position, step in enumerate(steps):
            try:
                await site.run([step])
            except DeviceError:
                if any(each.action == "add-url" for each in steps[position:]):
                    assert pairs(site) >= before
                break
        else:
            if deed == "add" and not backup and not plan.unknown:
                self.judge_what_is_left_to_add(strange, before - pairs(site))
        strange.firmware = Firmware()
        site.network.harm.clear()

    def judge_what_is_left_to_add(self, strange, lost):
        """A selection may leave a link down, but not one that only the strange master can mend."""
        number = int(strange.ip.rpartition(".")[2])
        for peer in self.declared[f"m{number}"]["urls"]:
            assert frozenset((number, int(peer[1:]))) not in lost

    async def run(self, steps, judge_the_silent):
        faults = faults_with_all_powered(self.site)
        for step in steps:
            await self.site.run([step])
            # A temporary entry that is replaced may bring back a fault that was there before.
            assert set(self.site.network.harm) <= faults
            assert not judge_the_silent or faults_with_all_powered(self.site) <= faults
        self.site.network.harm.clear()

    def judge_changes(self, plan, before, selection):
        after, shown = facts(self.site), {change.address: change for change in plan.changes}
        for address in before | after:
            old, new = before.get(address, Counter()), after.get(address, Counter())
            owner = address.split(".")[2]
            if old != new and isinstance(old, Counter) and self.hides_its_list(owner):
                # Its list is unknown, so the plan can only say that its reboot may drop entries.
                assert shown[f"netlinx.master.{owner}"].destructive
            elif old != new:
                assert address in shown
                assert not selection.is_excluded(address)
                assert not selection.is_excluded(f"netlinx.master.{owner}")
                if isinstance(old, Counter) and old - new:
                    assert shown[address].destructive
                    assert "--allow-destroy" in str(Guards().objections(plan))

    def judge_links(self, plan, neighbours, selection, silent):
        if silent in self.site.network.boots:
            return  # nobody could see which of its entries were temporary
        for name, former in neighbours.items():
            address = f"netlinx.master.{name}"
            if former - peers(self.site, name):
                assert name != silent
                assert not selection.is_excluded(address)
                if address in self.site.system.protected():
                    assert Guards(True, [address]).objections(plan)

    def judge_restored(self, saved):
        now = facts(self.site)
        for address in saved | now:
            if address.startswith("netlinx.master."):
                assert now[address] == saved[address]
            elif "stored" in saved.get(address, ()):
                assert address in now
            elif "stored" in now.get(address, ()):
                assert address in saved


@pytest.mark.parametrize("seed", sorted({*SEEDS, *RARE_CASES}))
async def test_no_history_breaks_a_rule(seed):
    history = History(seed)
    await history.site.apply()
    for _ in range(5):
        await history.round()
    for _ in range(2):
        await history.round_with_a_strange_dialogue()
    for master in history.site.masters.values():
        master.urls = [url for url in master.urls if not url.temporary]
    await history.site.apply()
    await history.site.assert_settled()
