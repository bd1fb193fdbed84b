from tests.processes import edit


def changed_properties(lonform):
    plan = lonform("plan", "--from", "now.json", "--format", "json").json
    return {
        change["address"]: {name: (change["before"][name], new) for name, new in after.items()}
        for change in plan["changes"]
        if (after := change["after"])
    }


def test_a_cell_changes_one_box_and_a_default_changes_the_rest(lonform):
    lonform("init", "--example", "vav")
    lonform("apply", "--simulate", "--yes")
    lonform("snapshot", "--simulate", "--out", "now.json")

    edit("boxes.csv", "303,Meeting room,450 cfm", "303,Meeting room,600 cfm")
    assert changed_properties(lonform) == {
        "lon.node.vav-303.properties": {"SCPTmaxFlow": ("450 cfm", "600 cfm")}
    }

    edit("boxes.csv", "600 cfm", "450 cfm")
    edit("site.yaml", "occupied_cool: 74 F", "occupied_cool: 75 F")
    boxes = {f"{floor}0{box}" for floor in "123" for box in "123456"}
    assert changed_properties(lonform) == {
        f"lon.node.vav-{box}.properties": {
            "SCPTsetPnts": (
                "{occupied_cool: 74 °F, occupied_heat: 70 °F}",
                "{occupied_cool: 75 °F, occupied_heat: 70 °F}",
            )
        }
        for box in boxes - {"103", "106", "203", "303"}  # their rows have a setpoint
    }
