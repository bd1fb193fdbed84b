"""Time and memory of `lonform` on input at and past each limit. POSIX only.

python -m tests.benchmarks.input_limits [WORD]    # WORD picks the cases that hold it
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from lonform.manifest.limits import MAX_ITEMS, MAX_TABLE_ROWS

MAX_SECONDS, MAX_MEGABYTES = 5, 500
ITEMS, ROWS = MAX_ITEMS - 100, MAX_TABLE_ROWS - 100  # just within the limits
FULL = 16 * 1024 * 1024 - 100
DOMAIN = 255 * 127
HEAD = "lonform: 1\nsite: big\n"
NODES = HEAD + "lon:\n  domains: {main: {id: 2A, manager: 255/127}}\n  nodes:\n"
SCHEDULE = HEAD + "lon:\n  domains: {main: {id: 2A, manager: 255/127}}\n  nodes_from: s.csv\n"


def lines(pattern, count):
    return "".join(pattern.format(n=n, s=n // 127 + 1, i=n % 127 + 1) for n in range(count))


def manifest(text):
    return {"site.yaml": text}


def template(text):
    return {"site.yaml": HEAD + "include: t.j2\n", "t.j2": text}


def schedule(rows):
    return {"site.yaml": SCHEDULE, "s.csv": "name,neuron_id,address\n" + rows}


def chain(count):
    return {"site.yaml": HEAD + "include: 0.yaml"} | {
        f"{n}.yaml": f"include: {n + 1}.yaml" for n in range(count)
    }


def masters(count, rest):
    entries = lines("    m{n}: {{address: m{n}.invalid}}\n", count)
    return manifest(f"{HEAD}netlinx:\n  masters:\n{entries}  {rest}\n")


# One address of the domain is lonform's own.
ACCEPTED = {
    "full domain in YAML": lambda: manifest(
        NODES + lines("    n{n}: {{neuron_id: 0500{n:08X}, address: {s}/{i}}}\n", DOMAIN - 1)
    ),
    "full domain in CSV": lambda: schedule(lines("n{n},05AA{n:08X},{s}/{i}\n", DOMAIN - 1)),
    "full domain from a template": lambda: template(
        NODES.removeprefix(HEAD) + f"{{% for n in range({DOMAIN - 1}) %}}\n"
        "    n{{ n }}:\n      neuron_id: 0500{{ '%08X' % n }}\n"
        "      address: {{ n // 127 + 1 }}/{{ n % 127 + 1 }}\n{% endfor %}"
    ),
}
REFUSED = {
    "file size": lambda: manifest("#" * 4 * FULL),
    "items in a list": lambda: manifest("a: [" + "a," * (FULL // 2)),
    "items in mappings": lambda: manifest("a:\n" + "- a: b\n" * (FULL // 7)),
    "items with anchors": lambda: manifest("a:\n" + lines("- &a{n} []\n", 1_100_000)),
    "nesting": lambda: manifest("a: " + "[" * FULL),
    "alias expansion": lambda: manifest(
        "l0: &l0 x\n" + "".join(f"l{n + 1}: &l{n + 1} [{f'*l{n},' * 9}]\n" for n in range(20))
    ),
    "unknown alias among many": lambda: manifest(lines("a{n}: &a{n} x\n", 99_000) + "b: *a12x"),
    "syntax error after blank lines": lambda: manifest("\n" * FULL + "a: ["),
    "one value of colons": lambda: manifest("a: " + "a:" * (FULL // 2) + "a"),
    "every node wrong": lambda: manifest(NODES + lines("    n{n}: {{adress: 1}}\n", ITEMS // 4)),
    "every item wrong": lambda: manifest(HEAD + "netlinx:\n  must_reach: [" + "a," * ITEMS + "]"),
    "every key unknown": lambda: manifest(HEAD + lines("lonx{n}: 1\n", ITEMS // 2)),
    "include cycle": lambda: chain(3) | {"3.yaml": "include: 0.yaml"},
    "include depth": lambda: chain(100),
    "include count": lambda: manifest(HEAD + "include: [" + "a.yaml," * ITEMS + "]"),
    "template output": lambda: template("{% for i in range(99999) %}{{ 'x' * 9999 }}{% endfor %}"),
    "template lines": lambda: template("{{ '\\n' * 30000000 }}"),
    "template items": lambda: template("a: [{{ 'a,' * 7000000 }}"),
    "template memory": lambda: template("{% set a = 'x' * 10**10 %}{{ a | length }}"),
    "template run time": lambda: template("{{ 9 ** (9 ** 9) }}"),
    "template source": lambda: template("{{ 1 }}\n" * (FULL // 8)),
    "CSV rows": lambda: schedule("a,b,c\n" * (FULL // 6)),
    "CSV cells": lambda: schedule("a," * (FULL // 2 - 50)),
    "CSV rows all wrong": lambda: schedule(lines("n{n},x,y\n", ROWS)),
    "CSV rows all alike": lambda: schedule("a\n" * ROWS),
    "cascade of 20,000": lambda: masters(20_000, "topology: {shape: cascade}"),
    "2,000 masters apart": lambda: masters(2000, f"must_reach: [[{lines('m{n},', 2000)}]]"),
    "net file size": lambda: {"a.net": "\n" * FULL},
    "net file lines": lambda: {"a.net": "v 2\nm 1\n" + "g 1 1\n" * 170_000},
}


def measure(contents):
    """Exit code, processor seconds, the largest process's megabytes, and the first message."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        for name, text in contents.items():
            Path(folder, name).write_text(text)
        words = ["linet", "import", "a.net"] if "a.net" in contents else ["validate"]
        contents.clear()
        process = subprocess.Popen(
            [sys.executable, "-m", "lonform", *words],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        errors.seek(0)
        message = errors.readline(110).decode(errors="replace").strip()
    return process.returncode, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, message


def main(word=""):
    misses = 0
    for name, contents in (ACCEPTED | REFUSED).items():
        if word in name:
            code, seconds, megabytes, message = measure(contents())
            is_refused = code == 1 and "Traceback" not in message
            is_cheap = seconds < MAX_SECONDS and megabytes < MAX_MEGABYTES
            holds = code == 0 if name in ACCEPTED else is_refused and is_cheap
            misses += not holds
            verdict = "ok" if holds else "MISS"
            print(f"{verdict:4} {name:31} {seconds:5.1f} s {megabytes:4.0f} MB  {message}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
