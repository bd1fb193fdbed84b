# A gateway that gets a dynamic NV for each room of a schedule. Try it without hardware:
#   lonform apply --simulate
# Then add a row to rooms.csv, or delete one, and see what `lonform plan --simulate` says.
lonform: 1
site: school
include: gateway.yaml.j2

lon:
  interface:
    ip852: {listen: "127.0.0.1:1628", members: ["127.0.0.1:1701"]}
  domains:
    main: {id: "5C"}
  types:
    gateway:
      program_id: 9F:FF:FF:48:00:04:04:01
      host_based: true
      dynamic_nvs: 32                # room for 32
    room:
      program_id: 9F:FF:FF:55:00:04:04:01
      nvs:
        - {name: nvoSpaceTemp, direction: output, type: SNVT_temp_p}
        - {name: nviOccCmd, direction: input, type: SNVT_occupancy}
  nodes_from: rooms.csv
