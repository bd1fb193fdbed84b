# The lobby's lights and the air handler. rooms.yaml.j2 adds the rooms.
lon:
  interface:
    ip852:
      listen: 127.0.0.1:1628
      members: [127.0.0.1:1701]      # where `lonform sim serve` answers
  domains:
    main: {id: "2A"}
  types:                             # on site, mostly: vav: {xif: xif/vav.xif}
    switch:
      program_id: 9F:FF:FF:20:00:04:04:01
      aliases: 4
      nvs:
        - {name: nvoSwitch, direction: output, type: SNVT_switch}
        - {name: nviSwitchFb, direction: input, type: SNVT_switch}
    lamp:
      program_id: 9F:FF:FF:1E:00:04:04:01
      aliases: 2
      nvs:
        - {name: nviLamp, direction: input, type: SNVT_switch}
        - {name: nvoLampFb, direction: output, type: SNVT_switch}
    sensor:
      program_id: 9F:FF:FF:0A:28:04:04:01
      nvs:
        - {name: nvoSpaceTemp, direction: output, type: SNVT_temp_p}
    vav:
      program_id: 9F:FF:FF:50:0A:04:04:01
      aliases: 4
      nvs:
        - {name: nviSpaceTemp, direction: input, type: SNVT_temp_p}
        - {name: nviDuctInTemp, direction: input, type: SNVT_temp_p}
        - {name: nvoAirFlow, direction: output, type: SNVT_flow}
    air-handler:
      program_id: 9F:FF:FF:56:0A:04:04:01
      aliases: 4
      nvs:
        - {name: nvoSupplyTemp, direction: output, type: SNVT_temp_p}
  nodes:
    switch-1: {type: switch, neuron_id: "050000000001", address: 1/10, location: LOBBY}
    lamp-1: {type: lamp, neuron_id: "050000000002", address: 1/11, location: LOBBY}
    lamp-2: {type: lamp, neuron_id: "050000000003", address: 1/12, location: LOBBY}
    ahu-1: {type: air-handler, neuron_id: "050000000004", address: 1/20, location: ROOF}
  bindings:
    lobby-lights:
      from: switch-1.nvoSwitch
      to: [lamp-1.nviLamp, lamp-2.nviLamp]
    lobby-feedback:
      from: lamp-1.nvoLampFb
      to: switch-1.nviSwitchFb
