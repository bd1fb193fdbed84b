# A router with a group, an authenticated binding and properties on either side of it.
lonform: 1
site: routed
lon:
  interface: {ip852: {members: ["127.0.0.1:1701"]}, channel: backbone}
  domains:
    main: {id: "2A", key: {env: SITE_KEY}}
  channels: {backbone: {type: IP-852}, floor: {type: TP/FT-10}}
  routers:
    riser:
      sides:
        - {channel: backbone, neuron_id: "050000000A01", address: 1/101}
        - {channel: floor, neuron_id: "050000000A02", address: 10/126}
  types:
    vav: {xif: vav.xif}
    panel:
      program_id: 9F:FF:FF:20:00:04:04:01
      host_based: true
      nvs:
        - {name: nvoSwitch, direction: output, type: SNVT_switch}
        - {name: nviFb, direction: input, type: SNVT_switch}
        - {name: nviTemp, direction: input, type: SNVT_temp_p}
    lamp:
      program_id: 9F:FF:FF:1E:00:04:04:01
      nvs:
        - {name: nviLamp, direction: input, type: SNVT_switch}
        - {name: nvoFb, direction: output, type: SNVT_switch}
  nodes:
    panel: {type: panel, neuron_id: "050000000001", address: 1/1, channel: backbone}
    lamp-a: {type: lamp, neuron_id: "050000000011", address: 10/1, channel: floor, authenticate: true}
    lamp-b: {type: lamp, neuron_id: "050000000012", address: 10/2, channel: floor, location: HALL}
    vav:
      type: vav
      neuron_id: "050000000021"
      address: 10/3
      channel: floor
      properties: {nciMinSendTime: 5, SCPTlocation: Room 1}
  bindings:
    lights: {from: panel.nvoSwitch, to: [lamp-a.nviLamp, lamp-b.nviLamp]}
    feedback: {from: lamp-a.nvoFb, to: panel.nviFb, authenticate: true}
