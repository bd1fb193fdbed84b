"""A small site in YAML and CSV, and ways to change its devices behind its manifest's back."""

import shutil
from pathlib import Path

from lonform.api.backups import RESULT_NAME
from tests.processes import edit

SITE = """\
lonform: 1
site: tower   # the one by the river
lon:
  domains:
    main: {id: "2A"}
  types:
    vav:
      program_id: 9F:FF:FF:50:0A:04:04:01
      address_entries: 3
      aliases: 1
      nvs:
        - {name: nviTemp, direction: input, type: SNVT_temp_p}
        - {name: nvoTemp, direction: output, type: SNVT_temp_p}
        - {name: nciSetpoints, direction: input, type: SNVT_temp_setpt, configuration: true}
        - {name: nciMinFlow, direction: input, type: SNVT_flow, configuration: true}
        - {name: nciDelay, direction: input, type: SNVT_time_sec, configuration: true}
      properties:
        nciMinFlow: 150 cfm        # by the specification
        nciSetpoints: {occupied_cool: 74 F, occupied_heat: 70 F}
  nodes_from: floor.csv
  nodes:
    lobby:
      type: vav
      neuron_id: "050000000009"
      address: 1/9
      location: LOBBY
      properties:
        nciMinFlow:   400 cfm      # the doors leak
        nciSetpoints:
          occupied_cool: 76°F      # by the tenant's wish
          standby_cool: 26.0
    vav-2:
      properties: {nciMinFlow: 100 l/s}
  bindings:
    supply:
      from: lobby.nvoTemp
      to:
        - vav-1.nviTemp   # north
        - vav-2.nviTemp   # south
"""
FLOOR = """\
name,type,neuron_id,address,properties.nciSetpoints.occupied_cool,\
properties.nciSetpoints.occupied_heat (F),remark\r
vav-1,vav,050000000001,1/1,72 F,68,"corner, north"\r
vav-2,vav,050000000002,1/2,22.5,,\r
vav-3,vav,050000000003,1/3,,,south\r
"""
FILES = ("site.yaml", "floor.csv")


def write_site():
    Path("site.yaml").write_bytes(SITE.encode())
    Path("floor.csv").write_bytes(FLOOR.encode())


def contents():
    return {name: Path(name).read_bytes().decode() for name in FILES}


def tamper(lonform, *settings):
    for setting in settings:
        lonform("sim", "tamper", *setting.split(" ", 1))


def add_row(row):
    with Path("floor.csv").open("ab") as file:
        file.write(f"{row}\r\n".encode())


def by_another_tool(lonform, *replacements, row=None, cut_short=False):
    """Gives the devices a variant of the manifest, and leaves no trace of that but in them.

    With `cut_short`, it leaves what an apply of lonform's does that never got to its end.
    """
    before = contents()
    for old, new in replacements:
        edit(next(name for name in FILES if old in before[name]), old, new)
    if row:
        add_row(row)
    backups = Path(".lonform/tower/simulated/backups")
    earlier = set(backups.iterdir())
    lonform("apply", "--simulate", "--yes", "--allow-destroy")
    for backup in set(backups.iterdir()) - earlier:
        (backup / RESULT_NAME).unlink() if cut_short else shutil.rmtree(backup)
    for name, text in before.items():
        Path(name).write_bytes(text.encode())
