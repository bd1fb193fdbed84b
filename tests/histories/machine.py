"""The state machine. Each rule is a few edits and mishaps, and then an operator's commands.

Hypothesis leaves a random share of the rules out of each history. With edits as rules of their
own, most histories would therefore lack either the edits or the commands.
"""

import json
from contextlib import nullcontext, suppress
from copy import deepcopy
from dataclasses import replace
from functools import wraps

from hypothesis import assume
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.histories import claims, obstacles, way_back
from tests.histories.catalogue import OTHER_APPLICATION, TYPE_FLAGS, Hardware
from tests.histories.command import Command
from tests.histories.court import Adjourned
from tests.histories.design import LONG, MISTYPED, is_long
from tests.histories.dice import Dice, NoChoice
from tests.histories.edits import Editor
from tests.histories.ending import converge
from tests.histories.extended_edits import ExtendedEditor
from tests.histories.fieldwork import Fieldwork
from tests.histories.judge import Breach
from tests.histories.other_tool import OtherTool
from tests.histories.pulling import pull_what_was_tampered_with
from tests.histories.rig import has_option
from tests.histories.style import Style
from tests.lon.floors import reading_everything


def step(method):
    """A rule that throws the dice, and does nothing once the court has adjourned."""

    @wraps(method)
    def run(self, data):
        self.dice = self.editor.dice = Dice(data)
        if self.is_running:
            self.is_running = False
            with suppress(Adjourned):
                method(self)
                self.is_running = True

    del run.__wrapped__  # hypothesis reads the signature
    return run


class History(RuleBasedStateMachine):
    """`luck` draws what the devices are like, and what is done to them that no edit shows.

    It is apart from the dice, so that adding to it leaves the edits of every seed as they are.
    `manner` is apart from both. It adds audits of a target, and options that change only the pace.
    A history that `is_rich` also has changeable NVs, styles of manifest, and `pull`.
    One that `is_extended` also has gateways, declared tags, 96-bit keys and a signed channel.
    """

    def __init__(self, court, luck=None, is_rich=False, manner=None, is_extended=False):
        super().__init__()
        self.is_rich, self.manner, self.is_extended = is_rich, manner, is_extended
        self.court, self.luck = court, luck
        self.editor = ExtendedEditor() if is_extended else Editor()
        self.fieldwork = Fieldwork(court, self.editor)
        self.other_tool = OtherTool(court, self.editor, self.fieldwork, luck)
        self.is_running, self.dice, self.earlier = False, None, None

    @initialize(is_random=st.booleans(), data=st.data())
    def begin(self, is_random, data):
        assume(is_random)  # hypothesis starts with the simplest history, the same for every seed
        self.is_running = True
        self.commission(data)

    @step
    def commission(self):
        hardware, style = Hardware.drawn(self.luck) if self.luck else Hardware(), Style()
        if self.is_rich:
            flags = self.luck.choice([None, *TYPE_FLAGS])
            hardware, style = hardware._replace(type_flags=flags), Style.drawn(self.luck)
        self.editor.new_site(hardware, style)
        design = self.earlier = self.editor.design
        everything = Command("apply", design, allow_destroy=True, allow_protected=True)
        if self.dice.chance(15):
            target = f"lon.node.{self.dice.pick(design.present).name}"
            run = self.court.run(replace(everything, target=target))
            failed = Breach("does not converge: a target on a new site", claims.why_it_failed(run))
            self.court.rule([failed] if run.code else [], run)
        if self.dice.chance(10):
            self._interrupt(everything)
        else:
            self.court.run(everything)
        if self.dice.chance(30):
            self.fieldwork.bind_a_stranger()
        if self.is_extended:
            self.other_tool.visit(percent=60)

    @rule(data=st.data())
    @step
    def apply(self):
        self._meanwhile()
        with self._perhaps_another_build():
            command = self._perhaps_reloading(self._apply(selects=0))
            self._audit_a_target()
            run = self.court.run(self._paced(command), self.earlier)
            self._audit()
        if self.is_rich and run.code == 0:
            pull_what_was_tampered_with(self.court, self.fieldwork, command.design, self.luck)

    @rule(data=st.data())
    @step
    def apply_a_part(self):
        self._meanwhile()
        with self._perhaps_another_build():
            command = self._perhaps_reloading(self._apply(selects=100))
            self.court.run(self._paced(command), self.earlier)
            self._audit_a_target()
            self._audit()

    @rule(data=st.data())
    @step
    def apply_a_saved_plan(self):
        self._meanwhile()
        command, path = self._apply(selects=30), self.court.rig.folder / "plan.json"
        path.unlink(missing_ok=True)
        options = ("--out", path.name)
        self.court.run(Command("plan", command.design, options, command.target, command.exclude))
        if not path.exists():
            return
        plan = json.loads(path.read_text())
        removals = [change for change in plan["changes"] if change["destructive"]]
        if is_edited := bool(removals and plan["steps"]) and self.dice.chance(20):
            plan["changes"].remove(removal := self.dice.pick(removals))
            path.write_text(json.dumps(plan))
            self.court.transcript.note(f"a reviewer deletes {removal['address']} from its changes")
        command = replace(command, saved_plan=plan, is_edited=is_edited)
        self.court.run(replace(command, is_stale=self._perhaps_a_lock()), self.earlier)

    @rule(data=st.data())
    @step
    def interrupt(self):
        self._meanwhile()
        is_restore = self.court.backups and self.dice.chance(25)
        self._interrupt(
            self._restore() if is_restore else self._perhaps_reloading(self._apply(selects=20))
        )

    @rule(data=st.data())
    @step
    def restore(self):
        self._meanwhile()
        if self.dice.chance(50) or not self.court.backups:
            self.court.run(self._apply(selects=0), self.earlier)
            self._mishaps()
            self._perhaps_a_lock()
        if self.court.backups:
            self.court.run(self._restore(), self.earlier)

    @rule(data=st.data())
    @step
    def apply_and_go_back(self):
        self._meanwhile()
        applied = self.court.run(self._apply(selects=15), self.earlier)
        if not applied.backups:
            return
        if self.dice.chance(75) or self.editor.design.domains != self.earlier.domains:
            self._revert_to(self.earlier)
        command = Command(
            "restore",
            self.editor.design,
            allow_destroy=True,
            allow_protected=True,
            backup=self.court.backups[-1],
        )
        restored = self.court.run(command)
        self.court.coverage.count("way back")
        self.court.rule(way_back.restore_undoes(command, applied, restored), restored)

    def teardown(self):
        if self.is_running:
            with suppress(Adjourned):
                converge(self.court, self.editor.design, self.fieldwork)

    def _meanwhile(self):
        if self.is_extended:
            self.other_tool.visit(percent=35)
        self.earlier = self.editor.design
        if self.dice.chance(8):
            self.fieldwork.bind_a_stranger()
            self.earlier = self.editor.design
        elif self.dice.chance(1):
            self._look_for_a_device_at_our_address()
        if self._by_luck(30):
            self.fieldwork.bind_a_tag(self.luck)
        for _ in range(self.dice.weighted({1: 3, 2: 4, 3: 3})):
            self._edit()
        if self.is_rich and self._by_luck(55) and self.editor.edited("retype"):
            self.court.transcript.note("retype")
            self.court.coverage.count("retype")
        self._keep_our_address_free()
        self.fieldwork.move_devices()
        self._mishaps()

    def _by_luck(self, percent):
        return bool(self.luck) and self.luck.randrange(100) < percent

    def _perhaps_a_lock(self):
        return self.is_extended and self._by_luck(20) and self.other_tool.lock()

    def _perhaps_another_build(self):
        return self.fieldwork.another_build(self.luck) if self._by_luck(12) else nullcontext()

    def _perhaps_reloading(self, command):
        names = [node.name for node in command.design.present if node.type in OTHER_APPLICATION]
        can_load = names and not command.design.hardware.has_new_chips
        if can_load and command.is_whole and self._by_luck(12):
            return replace(command, reload=self.luck.choice(names))
        return command

    def _edit(self):
        before = self.editor.design
        if name := self.editor.edit():
            self.court.transcript.note(name.replace("_", " "))
            self.court.coverage.count(name)
        after = self.editor.design
        for old in sorted(before.addresses.keys() - after.addresses.keys()):
            if self.dice.chance(60 if name == "replace" else 20):
                self.fieldwork.unplug(old)
        # A device that is away while its own bindings change is the one that can return to harm.
        affected = {end.device for edge in before.edges() - after.edges() for end in edge}
        if affected and self.dice.chance(12):
            self.fieldwork.unplug(self.dice.pick(sorted(affected)))

    def _mishaps(self):
        for neuron_id in self.fieldwork.unplugged:
            if self.dice.chance(45):
                self.fieldwork.plug(neuron_id)
        if self.dice.chance(18):
            self.fieldwork.unplug()

    def _apply(self, selects):
        """`selects` is how often in a hundred it has a target or an exclusion."""
        design = self.editor.design
        if design.key and self.dice.chance(8):
            design = replace(design, key=MISTYPED + LONG * is_long(design.key))
            self.court.transcript.note("the key is mistyped")
        command = Command("apply", design, **self._consent())
        if not self.dice.chance(selects):
            return command
        return replace(command, **{self.dice.pick(["target", "exclude"]): self._resource()})

    def _restore(self):
        backup = self.dice.pick(self.court.backups[-self.dice.pick([1, 3, 99]) :])
        if self.dice.chance(40):
            self._revert_to(backup.earlier)
        design, target = self.editor.design, None
        if self.dice.chance(25) and has_option("restore", "--target"):
            target = f"lon.node.{self.dice.pick(design.nodes.values()).name}"
        return Command("restore", design, target=target, backup=backup, **self._consent())

    def _consent(self):
        return {
            "allow_destroy": self.dice.chance(80),
            "allow_protected": bool(self.editor.design.protected) and self.dice.chance(50),
        }

    def _resource(self):
        design = self.editor.design
        kinds = [[f"lon.node.{node.name}" for node in design.nodes.values()]] * 3
        kinds += [[f"lon.binding.{name}" for name in design.bindings]] * 4
        kinds += [[f"lon.router.{router.name}" for router in design.routers]]
        kinds += [["lon.program.logic" for node in design.present if node.program]] * 2
        kinds += [[f"lon.binding.{name}" for name in design.tags]] * 2
        kinds += [
            [f"lon.node.{n.name}.dynamic_nvs.{nv}" for n in design.present for nv in n.dynamic]
        ]
        return self.dice.pick(self.dice.pick(filter(None, kinds)))

    def _interrupt(self, command):
        """The process dies at one of its writes, or at any message after the first of them."""
        dice, undisturbed = self.dice, self.court.rehearse(command)
        if not undisturbed.writes:
            return
        writes = [message for _, message in undisturbed.writes]
        last = dice.pick(writes if dice.chance(50) else range(writes[0], undisturbed.messages))
        self.court.run(command, self.earlier, dies_after=last)
        if dice.chance(65):
            self._perhaps_a_lock()
            second_try = self.court.run(command, self.earlier, first_try=undisturbed)
            self.court.coverage.count("second try")
            self.court.rule(
                way_back.second_try_finishes(command, undisturbed, second_try), second_try
            )

    def _audit(self):
        design = self.editor.design
        if self.dice.chance(30):
            is_narrow = design.bindings and self.dice.chance(50)
            target = f"lon.binding.{self.dice.pick(design.bindings)}" if is_narrow else None
            self.court.run(Command("drift", design, target=target))
            self.court.coverage.count("drift")

    def _audit_a_target(self):
        design, manner = self.editor.design, self.manner
        if manner and manner.random() < 0.3:
            targets = [f"lon.node.{node.name}" for node in design.nodes.values()]
            targets += [f"lon.binding.{name}" for name in design.bindings]
            command = Command("drift", design, target=manner.choice(targets))
            with self.court.rig.rehearsing():  # or the simulator would keep a new device from now
                part = self.court.run(command)
                with reading_everything():
                    whole = self.court.unjudged(design, command.words, remark="on a whole read")
            self.court.coverage.count("audit of a target")
            self.court.rule(claims.part_agrees_with_whole(command, part, whole), part)

    def _paced(self, command):
        throw = self.manner.random() if self.manner else 1
        options = ("--timed",) if throw < 0.03 else ("--per-channel", "1") if throw < 0.2 else ()
        if self.is_extended and throw > 0.9:  # for the search for secrets
            options = ("--log", "apply.log", "--pcap", "apply.pcap")
        return replace(command, options=command.options + options)

    def _revert_to(self, earlier):
        """As with git, except that the operator also gives the key that the devices have now."""
        current, design = self.editor.design, deepcopy(earlier)
        if not design.key:
            design.key, design.previous_key = current.key, current.previous_key
        elif design.key != current.key:
            design.previous_key = current.key
        self.editor.design = design
        self.court.transcript.note("back to an earlier manifest")
        self._keep_our_address_free()
        self.fieldwork.move_devices()

    def _keep_our_address_free(self):
        devices = self.court.rig.sight.devices.values()
        held = {address[1:] for device in devices for address in device.addresses}
        while (1, self.editor.design.manager) in held or not self.editor.design.is_valid():
            self.editor.design = replace(self.editor.design, manager=self.editor.fresh_number())

    def _look_for_a_device_at_our_address(self):
        with suppress(NoChoice):
            neuron_id, design = self.fieldwork.put_a_stranger_at_our_address(), self.editor.design
            run = self.court.run(Command("drift", design, ("--discover",)))
            self.court.coverage.count("device at lonform's address")
            device = run.after.devices.get(neuron_id)
            if device and device.is_configured and not obstacles.is_off_the_wire(device, run.after):
                said = run.out + run.err
                if neuron_id not in said and f"1/{design.manager}" not in said:
                    self.court.rule([Breach("device at lonform's address unseen", neuron_id)], run)
