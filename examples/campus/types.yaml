lon:
  types:
    switch:
      program_id: 9F:FF:FF:20:00:04:04:01
      aliases: 4
      nvs:
        - {name: nvoSwitch, direction: output, type: SNVT_switch}
    lamp:
      program_id: 9F:FF:FF:1E:00:04:04:01
      address_entries: 4
      nvs:
        - {name: nviLamp, direction: input, type: SNVT_switch}
        - {name: nviSweep, direction: input, type: SNVT_switch}
    sensor:
      program_id: 9F:FF:FF:0A:28:04:04:01
      nvs:
        - {name: nvoTemp, direction: output, type: SNVT_temp_p}
    vav:
      program_id: 9F:FF:FF:50:0A:04:04:01
      nvs:
        - {name: nviSpaceTemp, direction: input, type: SNVT_temp_p}
        - {name: nviDuctInTemp, direction: input, type: SNVT_temp_p}
    air-handler:
      program_id: 9F:FF:FF:56:0A:04:04:01
      nvs:
        - {name: nviOutdoorTemp, direction: input, type: SNVT_temp_p}
        - {name: nvoSupplyTemp, direction: output, type: SNVT_temp_p}
