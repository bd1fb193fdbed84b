# An air handler whose logic is a program. Try it without hardware:
#   lonform apply --simulate
# Then upgrade it: change 1.4.27 to 1.5.3 in `file` and `revision` below, and apply again.
lonform: 1
site: plant-room

lon:
  interface:
    ip852:
      listen: 127.0.0.1:1628
      members: [127.0.0.1:1701]      # where `lonform sim serve` answers
  domains:
    main: {id: "2A"}
  types:
    controller: {xif: controller.xif}
    sensor:
      program_id: 9F:FF:FF:0A:28:04:04:01
      nvs:
        - {name: nvoTemp, direction: output, type: SNVT_temp_p}
    valve:
      program_id: 9F:FF:FF:51:1F:04:04:01
      nvs:
        - {name: nviPosition, direction: input, type: SNVT_lev_percent}
  nodes:
    plc-1: {type: controller, neuron_id: 050041000001, address: 1/1, location: AHU1}
    supply-sensor: {type: sensor, neuron_id: 050041000002, address: 1/2}
    heating-valve: {type: valve, neuron_id: 050041000003, address: 1/3}
  programs:
    ahu-logic:
      node: plc-1
      file: programs/ahu-1.4.27.prg
      name: AHU-1 supply
      revision: 1.4.27
      nvs:                           # bindings are checked against these types
        nviProgInput1: SNVT_temp_p
        nvoProgOutput1: SNVT_lev_percent
  bindings:
    supply-temperature: {from: supply-sensor.nvoTemp, to: plc-1.nviProgInput1}
    heating: {from: plc-1.nvoProgOutput1, to: heating-valve.nviPosition}
