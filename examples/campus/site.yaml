# Three buildings behind routers, with 200 nodes from one template. Try it without hardware:
#   lonform apply --simulate
# Then give a room one more lamp, under `extra_lamps`, and see how little the plan touches.
lonform: 1
site: campus
include: [types.yaml, buildings.yaml.j2]
vars:
  buildings: [north, east, south]
  rooms: 13
  extra_lamps: {}                    # by room, such as {east-7: 1}

lon:
  interface:
    ip852: {listen: "127.0.0.1:1628", members: ["127.0.0.1:1701"]}
    channel: backbone
  domains:
    main: {id: "C4"}
  channels:
    backbone: {type: IP-852}
  nodes:
    weather: {type: sensor, neuron_id: "05CA00000001", address: 1/1, channel: backbone}
    clock: {type: switch, neuron_id: "05CA00000002", address: 1/2, channel: backbone}
