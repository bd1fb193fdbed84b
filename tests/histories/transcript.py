"""A history in words: the manifest's edits as diffs, and the commands with their results."""

from difflib import unified_diff

from lonform.manifest.writer import to_yaml


class Transcript:
    def __init__(self):
        self.lines = []
        self._manifest, self._environment = None, {}

    def note(self, text):
        self.lines.append(f"# {text}")

    def site(self, design):
        """Shows what has changed in the manifest and the environment since the last time."""
        manifest = design.manifest()
        for section in ("interface", "types", "channels"):  # they tell nothing
            del manifest["lon"][section]
        lines = to_yaml(manifest).splitlines()
        if self._manifest is None:
            self.lines += [f"    {line}" for line in lines if line]
        else:
            diff = list(unified_diff(self._manifest, lines, n=len(lines), lineterm=""))[3:]
            self.lines += [f"   {line}" for line in _changes_with_their_keys(diff)]
        if design.environment != self._environment:
            settings = " ".join(f"{name}={key}" for name, key in design.environment.items())
            self.lines.append(f"$ export {settings}")
        self._manifest, self._environment = lines, design.environment

    def command(self, words, run, remark=""):
        facts = ["killed" if run.was_killed else f"exit {run.code}", remark]
        facts += [f"{len(run.writes)} writes"] if run.writes else []
        self.lines.append(f"$ lonform {' '.join(words)}  # {', '.join(filter(None, facts))}")

    def output(self, text):
        self.lines += [f"  | {line}" for line in text.strip().splitlines()]

    def __str__(self):
        return "\n".join(self.lines)


def _changes_with_their_keys(diff):
    """Each changed line, under the unchanged lines that it is nested in."""
    parents = []
    for line in diff:
        depth = len(line[1:]) - len(line[1:].lstrip())
        parents = [(level, text) for level, text in parents if level < depth]
        if line[0] == " ":
            parents.append((depth, line))
        else:
            yield from (text for level, text in parents if level)
            yield line
            parents = []
