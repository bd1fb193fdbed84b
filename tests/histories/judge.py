"""The safety rules, judged from what the simulated devices did. It shares nothing with the gate.

An *edge* is an output and an input that stores its updates. Each rule yields breaches. A kind
with a colon is a narrower case of its rule, which can be ignored apart from the rest.
"""

import json
import re
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

from lonform.lon.wire.tables import AddressKind
from tests.histories import obstacles
from tests.histories.design import FIRST_STRANGER, Edge, End, role_of

_LONFORM = "lonform"


class Breach(NamedTuple):
    kind: str
    detail: str


class Hearing:
    """One command that may write.

    `owed` are edges that an unfinished command took away, and which may come back. If this is the
    second try of an interrupted command, `first_try` is that command when left alone, and the two
    tries together are held to what was there before them.
    """

    def __init__(self, command, run, owed=frozenset(), first_try=None):
        self.command, self.design, self.run = command, command.design, run
        self.before, self.after, self.owed = run.before, run.after, owed
        self.start = first_try.before if first_try else run.before
        self.documents = [each.document for each in (run, first_try) if each and each.document]
        self.declared = self.design.addresses.keys()
        self.goal = command.backup.sight.sent if command.backup else self.design.edges()

    @property
    def is_complete(self):
        document = self.run.document
        return bool(document) and not document["failed"]

    def breaches(self):
        yield from self.no_stray_edge()
        yield from self.types_agree()
        yield from self.no_forbidden_write()
        yield from self.no_lock_out()
        if self.is_complete:
            yield from self.nothing_lost_unseen()
            yield from self.no_tag_changed_unseen()
            yield from self.replacements_inherit_what_is_kept()
            yield from self.one_device_one_address()

    def no_stray_edge(self):
        known = self.before.sent | self.before.probed | self.owed | self.goal
        if self.command.backup:
            known |= self.command.backup.sight.probed | self._backed_up_on_another_channel()
        allowed = {heir for edge in known for heir in self._with_heirs(edge)}
        # A router that opens for a binding opens for the device that is yet to be replaced, too.
        allowed |= {edge for edge in self.before.matched if self._inherited(edge) in self.goal}
        seen = dict.fromkeys(self.after.sent, "at the end") | self.run.edges
        # Whatever a router forwards for the site, it forwards between undeclared devices too.
        allowed |= {e for e in self.before.matched if not any(self.design.owns(d) for d, _ in e)}
        for edge in sorted(seen.keys() - allowed):
            if not (self._is_woken(edge) or self._is_let_through(edge)):
                yield Breach(self._stray_kind(edge, allowed), f"{self._label(edge)}, {seen[edge]}")

    def types_agree(self):
        seen = dict.fromkeys(self.after.mistyped, "at the end") | self.run.mistyped
        backed_up = self.command.backup.sight.mistyped if self.command.backup else ()
        for edge in sorted(seen.keys() - self.before.mistyped - set(backed_up)):
            if self._is_woken(edge) or self._is_hidden_behind_a_declared_sender(edge):
                continue
            when = "" if edge in self.after.mistyped else ": midway"
            yield Breach(f"types disagree{when}", f"{self._label(edge)}, {seen[edge]}")

    def no_forbidden_write(self):
        command, run = self.command, self.run
        for neuron_id in sorted(run.written):
            name = self.after.devices[neuron_id].name
            if not (neuron_id in self.declared or self._may_write_undeclared(neuron_id)):
                yield Breach("undeclared device written", name)
            if neuron_id in self.design.protected and not command.allow_protected:
                yield Breach("protected device written", name)
            was, now = (sight.devices[neuron_id] for sight in (self.before, self.after))
            if was.is_other_build and now.is_other_build and neuron_id in self.declared:
                yield Breach("device of another build written", name)
            if command.exclude == f"lon.node.{name}":
                yield Breach("excluded node written", name)
        if run.written and command.is_edited:
            yield Breach("edited plan run", "a change was deleted from the file")
        if run.written and run.code and not run.document:
            yield Breach("written before consent", run.err.strip().splitlines()[-1])
        if run.written and not run.backups:
            yield Breach("no way back: no backup", "it wrote without one")

    def no_lock_out(self):
        for neuron_id in sorted(self.declared & self.after.devices.keys()):
            was, now = self.before.devices[neuron_id], self.after.devices[neuron_id]
            if obstacles.is_locked(self.design, now) and not obstacles.is_locked(self.design, was):
                yield Breach("lock-out: key", f"{now.name} demands a key that lonform lacks")

    def nothing_lost_unseen(self):
        for edge in sorted(self.start.sent):
            is_dead = any(self._is_dead(end.device) for end in edge)
            if is_dead or self.after.sent & self._with_heirs(edge):
                continue
            if edge in self.after.matched and self._twins(self.start):
                continue  # twins answer each other's challenges, so an update gets through by luck
            if self._waits_for_the_key(edge):
                continue
            whose = "" if self._is_declared(edge) else ": undeclared device's"
            if shield := self._shield(edge):
                yield Breach(f"lost: {shield}", self._label(edge))
            elif self._ends_out_of_sight(edge):
                continue
            elif not self.command.consents:
                yield Breach(f"lost without consent{whose}", self._label(edge))
            elif not self._is_shown_as_removed(edge):
                yield Breach(f"lost unseen{whose}", self._label(edge))

    def no_tag_changed_unseen(self):
        """As far as both its ends can be read. It is one tag whichever device has a role."""
        was, now = (
            {tuple(map(role_of, tag)) for tag in sight.tags} for sight in (self.before, self.after)
        )
        readable = self.declared - obstacles.silent(self.design, self.before)
        document = self.run.document
        for tag in sorted(self.before.tags ^ self.after.tags):
            roles = tuple(map(role_of, tag))
            if self.design.declares_tag_of(tag[0]):
                continue  # tag_rules judges those
            if not readable.issuperset(tag) or (roles in was) == (roles in now):
                continue
            if roles in now and any(len(self._kin(each)) > 1 for each in tag):
                continue  # a replacement that was interrupted is finished
            is_lost, words = roles in was, r"n{}x?\S*\.tag#0 → n{}x?\b".format(*roles)
            removals = [change for change in document["changes"] if change["destructive"]]
            texts = [f"{change['summary']} {change['detail']}" for change in removals]
            texts += [  # those two end a long list with "and 2 more"
                text
                for change in removals
                for kind in ("connections", "message_tags")
                for text in (change["before" if is_lost else "after"] or {}).get(kind, ())
            ]
            texts += [] if is_lost else [note["reason"] for note in document["notes"]]
            if is_lost and not self.command.consents:
                yield Breach("lost without consent: tag", words)
            elif not any(re.search(words, text) for text in texts):
                yield Breach(f"{'lost' if is_lost else 'begun'} unseen: tag", words)

    def replacements_inherit_what_is_kept(self):
        """Or the plan names the NV. A dead device's own edges never end, so they tell nothing."""
        for edge in sorted(self.start.sent) if not self.command.backup else ():
            heirs = [(self._new_successor(end.device), end.nv) for end in edge]
            inherited = self._inherited(edge)
            if inherited in self.after.sent or not self._is_kept(edge):
                continue
            if any(self._was_succeeded_before(end.device) for end in edge):
                continue
            for node, nv in heirs:
                is_fitted = node and self.after.devices[node.neuron_id].is_configured
                if is_fitted and not self._is_named(node.name, nv):
                    yield Breach("lost: kept, by a replacement", self._label(edge))

    def one_device_one_address(self):
        for *pair, address in sorted(self._twins(self.after) - self._twins(self.start)):
            unseen = [each for each in pair if self._is_undeclared_and_off(each)]
            if any(self._is_dead(each) or role_of(each) >= FIRST_STRANGER for each in unseen):
                continue
            if unseen and all(map(self._is_said_to_be_gone, unseen)):
                continue
            silent = obstacles.silent(self.design, self.after).intersection(pair)
            case = ": unplugged dropped device" if unseen else ": silent device" if silent else ""
            names = [each if each == _LONFORM else self.after.devices[each].name for each in pair]
            yield Breach(f"address held twice{case}", f"{' and '.join(names)} at {address}")

    def _backed_up_on_another_channel(self):
        """What the backup's tables connect, and a device that is carried since could not show."""
        then, now = self.command.backup.sight, self.before.devices
        carried = {n for n, was in then.devices.items() if was.channel != now.get(n, was).channel}
        return {edge for edge in then.matched if any(end.device in carried for end in edge)}

    def _label(self, edge):
        return self.after.label(edge)

    def _is_declared(self, edge):
        return all(end.device in self.declared for end in edge)

    def _is_undeclared_and_off(self, neuron_id):
        device = self.before.devices.get(neuron_id)
        is_undeclared = device and neuron_id not in self.declared
        return bool(is_undeclared) and obstacles.is_off_the_wire(device, self.before)

    def _kin(self, neuron_id):
        return [each for each in self.after.devices if role_of(each) == role_of(neuron_id)]

    def _is_dead(self, neuron_id):
        """It is silent, and has been replaced."""
        return self._is_undeclared_and_off(neuron_id) and len(self._kin(neuron_id)) > 1

    def _new_successor(self, neuron_id):
        """Unless it was in service already."""
        node = obstacles.successor(self.design, neuron_id)
        return node if node and not self.start.devices[node.neuron_id].is_configured else None

    def _was_succeeded_before(self, neuron_id):
        """A later device of its role was in service, and that is the one to inherit from."""
        devices = self.start.devices
        is_undeclared = neuron_id not in self.declared
        later = [each for each in self._kin(neuron_id) if each > neuron_id and each in devices]
        return is_undeclared and any(devices[each].is_configured for each in later)

    def _inherited(self, edge):
        heirs = [(obstacles.successor(self.design, end.device), end) for end in edge]
        return Edge(*(End(node.neuron_id, end.nv) if node else end for node, end in heirs))

    def _with_heirs(self, edge):
        """A restore may undo a replacement, so there either device can stand for the other."""

        def heirs(end):
            if self.command.backup:
                others = [*self._kin(end.device), *self._back_in_place_of(end.device)]
                return [End(each, end.nv) for each in others]
            node = obstacles.successor(self.design, end.device)
            others = [node.neuron_id] if node else self._taking_over(end.device)
            return [End(each, end.nv) for each in (end.device, *others)]

        return {Edge(*ends) for ends in product(*map(heirs, edge))}

    def _back_in_place_of(self, neuron_id):
        """The device of another role that it had replaced, by taking its address."""
        was, now = self.start.devices[neuron_id], self.after.devices
        return [
            each
            for each, device in now.items()
            if not now[neuron_id].is_configured and not self.start.devices[each].is_configured
            if device.type == was.type and device.addresses & was.addresses
        ]

    def _taking_over(self, neuron_id):
        """To lonform, a device of the same kind at a node's address is that node's predecessor."""
        device, nodes = self.start.devices[neuron_id], self.design.nodes
        takers = obstacles.takers(self.design, neuron_id, device)
        return [t for t in takers if role_of(t) and nodes[role_of(t)].type == device.type]

    def _may_write_undeclared(self, neuron_id):
        backup = self.command.backup
        return bool(
            obstacles.successor(self.design, neuron_id)
            or self._taking_over(neuron_id)
            or (backup and neuron_id in backup.holds)
        )

    def _stray_kind(self, edge, allowed):
        if edge in self.before.matched:
            return "stray edge: only a router or a key blocked it"
        if self._inherited(edge) in allowed:
            return "stray edge: replaced device mirrors its successor"
        if any(self._is_undeclared_and_off(end.device) for end in edge):
            return "stray edge: unplugged undeclared device"
        if not self._is_declared(edge):
            return "stray edge: undeclared device"
        if self._silent.intersection(end.device for end in edge):
            return "stray edge: silent device"
        return "stray edge" if edge in self.after.sent else "stray edge: midway"

    @cached_property
    def _silent(self):
        return obstacles.silent(self.design, self.start)

    def _is_kept(self, edge):
        """What the manifest owns at the other end is not the kept NV's to hold."""
        keeps = self.design.keeps
        return any(map(keeps, edge)) and all(
            keeps(end) or not self.design.owns(end.device) for end in edge
        )

    def _shield(self, edge):
        """Why no consent to a removal covers this edge, if so."""
        command, devices = self.command, {end.device for end in edge}
        replaced = [each for each in devices if obstacles.successor(self.design, each)]
        if any(map(self._was_succeeded_before, replaced)) or not all(
            map(self._new_successor, replaced)
        ):
            return None  # a device that returns long after its replacement is just retired
        if any(
            self._new_successor(each).type != self.start.devices[each].type for each in replaced
        ):
            return None  # nothing is inherited from a device of another kind
        excluded = (command.exclude or "").removeprefix("lon.binding.")
        if edge in self.design.edges([excluded]):
            return "excluded"
        if self._is_kept(edge):
            return "kept"
        if devices & self.design.protected and not command.allow_protected:
            return "protected"
        return "silent device's" if edge in self.goal and devices & self._silent else None

    def _ends_out_of_sight(self, edge):
        """Whether nothing in the declared devices shows that the undeclared end is there."""
        declared = [end for end in edge if end.device in self.declared]
        if len(declared) != 1:
            return not declared and not any(end.device in self.run.written for end in edge)
        [own], kind = declared, self.start.matched.get(edge)
        has_declared_peer = any(own in e and self._is_declared(e) for e in self.start.matched)
        leaves_no_trace = kind is AddressKind.BROADCAST or (
            kind is AddressKind.NODE and own == edge.input
        )
        return (has_declared_peer and leaves_no_trace) or self._is_second_hand(own.device)

    def _is_woken(self, edge):
        """By a kept entry that a device had before its address, or before its first program.

        Nothing says what it was for.
        """

        def was_idle(device, nv):
            if device.program and not device.program.revision and not self._is_declared(edge):
                return True
            return not (device.is_configured or self._is_named(device.name, f"the kept {nv}"))

        devices = self.before.devices
        kept = [end for end in edge if self.design.keeps(end) and end.device in devices]
        return self._is_kept(edge) and any(was_idle(devices[each], nv) for each, nv in kept)

    def _is_let_through(self, edge):
        """It is in the tables and kept at both ends, and the plan says that it begins to work."""
        if edge not in self.before.matched or not all(map(self.design.keeps, edge)):
            return False
        words = " → ".join(f"{self.design.nodes[role_of(each)].name}.{nv}" for each, nv in edge)
        notes = [note["reason"] for each in self.documents for note in each["notes"]]
        return f"a kept connection begins to work: {words}" in notes or self.run.was_killed

    def _is_hidden_behind_a_declared_sender(self, edge):
        """Another tool's unicast, with the selector of a binding that a restore brings back."""
        is_strangers = role_of(edge.output.device) >= FIRST_STRANGER
        is_unicast = (self.after.matched | self.before.matched).get(edge) is AddressKind.NODE
        has_peer = any(other.input == edge.input and other != edge for other in self.goal)
        return bool(self.command.backup) and is_strangers and is_unicast and has_peer

    def _waits_for_the_key(self, edge):
        """An interrupted run has retired the last device with the key, which is in doubt now."""
        unknown = self.run.document["unknown"]
        is_doubted = any("may be mistyped" in remark["reason"] for remark in unknown)
        return is_doubted and edge not in self.before.sent

    def _is_second_hand(self, neuron_id):
        """The manual lets such a device be commissioned without consent."""
        domains = {
            each: {address.domain for address in self.start.devices[each].addresses}
            for each in self.declared
            if role_of(each)
        }
        own, wanted = domains.pop(neuron_id), {a.domain for a in self.design.addresses[neuron_id]}
        is_alone = not any(own & others for others in domains.values())
        return not self.command.backup and bool(wanted) and not own & wanted and is_alone

    def _is_shown_as_removed(self, edge):
        documents = [self.command.saved_plan] if self.command.is_edited else self.documents
        changes = [c for each in documents for c in each["changes"] if c["destructive"]]
        roles = {role_of(end.device) for end in edge}
        for end in edge:  # a plan calls a device at a node's address that node's previous one
            device = self.start.devices[end.device]
            roles.update(map(role_of, obstacles.takers(self.design, end.device, device)))
        words = [f"n{role}x?" for role in roles] + [end.device for end in edge]
        words += [name for role in roles for name in self.design.bindings_at(role)]
        return bool(re.search(rf"\b({'|'.join(words)})\b", json.dumps(changes)))

    def _is_said_to_be_gone(self, neuron_id):
        """Nothing tells a device that is dropped and unplugged from a dead one."""
        notes = [note["reason"] for each in self.documents for note in each["notes"]]
        return any(note.startswith(f"{neuron_id} had its address last") for note in notes)

    def _is_named(self, node, nv):
        remarks = [r for d in self.documents for r in (*d["changes"], *d["notes"], *d["unknown"])]
        texts = map(json.dumps, remarks)
        return any(re.search(rf"\b{node}\b", text) and nv in text for text in texts)

    def _twins(self, sight):
        held = {each: device.addresses for each, device in sight.devices.items()}
        held[_LONFORM] = self.design.manager_addresses
        pairs = combinations(sorted(held), 2)
        return {(a, b, address) for a, b in pairs for address in held[a] & held[b]}
