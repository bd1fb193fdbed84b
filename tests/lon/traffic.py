"""Who receives what, found by having simulated nodes really send their updates and polls."""


class _Recorded(list):
    """A node's values, which note what the network stores in them."""

    def __init__(self, node, log):
        super().__init__(node.values)
        self._node, self._log = node, log

    def __setitem__(self, index, value):
        self._log.append((value, (self._node, index)))


def exchange(network, around=None):
    """Each output and input between which a value travelled, and each NV whose message failed.

    Nodes send even while they are offline. With `around`, only the messages are sent that a write
    to that node can have affected: its own, and those with a selector that it holds.
    """
    nodes = [node for node in network.nodes.values() if node.configured and node.plugged]
    outputs, log, failures = {}, [], []
    saved = {node: node.values for node in nodes}
    for node in nodes:
        node.values = _Recorded(node, log)
        for nv in node.interface.nvs:
            if nv.output:
                mark = len(outputs).to_bytes(len(node.values[nv.index]))
                list.__setitem__(node.values, nv.index, mark)
                outputs[mark] = node, nv.index
    for node, index in _senders(nodes, around):
        node.completions.clear()
        node.variables.send(index)
        network.clock.settle()
        failures += [_label(node, index) for _, succeeded in node.completions if not succeeded]
    for node, values in saved.items():
        node.values = values
    return {(_label(*outputs[mark]), _label(*target)) for mark, target in log}, failures


def _senders(nodes, around):
    heard = around and {selector for selector, _ in around.image.receivers}
    for node in nodes:
        for index, entries in node.image.senders.items():
            nv = node.interface.nvs[index]
            is_affected = around in (None, node) or any(e.selector in heard for e in entries)
            if is_affected and not (nv.output and nv.polled):
                yield node, index


def _label(node, index):
    return f"{node.name}.{node.interface.label(index)}"
