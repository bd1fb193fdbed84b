from pathlib import Path

import pytest

from lonform.manifest.writer import to_yaml
from tests.safety.manifests import KEY, NEURON_IDS, OTHER_KEY

_DEVICES = {bytes.fromhex(neuron_id): name for name, neuron_id in NEURON_IDS.items()}


class SimulatedSite:
    """Runs commands with --simulate, and asks the simulated devices what the last one did.

    A device keeps its name from `NEURON_IDS`, whatever a manifest calls it. `at_first` and
    `at_any_time` are the deliveries before and during the command, with offline nodes counted in.
    """

    def __init__(self, lonform, behind_the_scenes):
        self._lonform, self._interferences = lonform, []
        behind_the_scenes(self._watch)

    def declare(self, manifest):
        Path("site.yaml").write_text(to_yaml({"lonform": 1, "site": "demo"} | manifest), "utf-8")

    def run(self, *words, expect=0):
        return self._lonform(*words, "--simulate", expect=expect)

    def build(self, *manifests):
        """Applies each in turn with every consent. Returns the backup from before the last."""
        for manifest in manifests:
            result = self.apply(manifest, "--allow-destroy", "--allow-protected").json
        return result["backup"]

    def apply(self, manifest, *flags, expect=0):
        self.declare(manifest)
        return self.run("apply", "--yes", "--format", "json", *flags, expect=expect)

    def restore(self, backup, manifest, *flags, expect=0):
        self.declare(manifest)
        return self.run("restore", backup, "--yes", "--format", "json", *flags, expect=expect)

    def drift(self, manifest, *flags, expect=0):
        self.declare(manifest)
        return self.run("drift", "--format", "json", *flags, expect=expect).json

    def sim(self, command, name):
        self._lonform("sim", command, name, "site.yaml")

    def before_next_command(self, interfere):
        """`interfere()` is called once the devices are there, and before lonform talks to them."""
        self._interferences.append(interfere)

    def device(self, name):
        """A node, or a router's side as ROUTER/CHANNEL."""
        [found] = [node for node in self.network.nodes.values() if _name(node) == name]
        return found

    @property
    def written(self):
        return {_name(node) for node in self.network.nodes.values() if node.writes}

    @property
    def deliveries(self):
        return self._deliveries(even_offline=False)

    def _deliveries(self, even_offline=True):
        def label(name, index):
            node = self.network.nodes[name]
            return f"{_name(node)}.{node.interface.label(index)}"

        pairs = self.network.connections(even_offline=even_offline)
        return {f"{label(*output)} > {label(*target)}" for output, target in pairs}

    def _watch(self, network):
        self.network = network
        while self._interferences:
            self._interferences.pop(0)()
        self.at_first = self._deliveries()
        self.at_any_time = set(self.at_first)
        network.on_write.append(lambda *_: self.at_any_time.update(self._deliveries()))


def _name(node):
    return _DEVICES.get(node.neuron_id, node.name)


@pytest.fixture
def site(lonform, behind_the_scenes, monkeypatch):
    monkeypatch.setenv("SITE_KEY", KEY)
    monkeypatch.setenv("OTHER_KEY", OTHER_KEY)
    return SimulatedSite(lonform, behind_the_scenes)
