# A small office. Try it without hardware:  lonform apply --simulate
lonform: 1
site: office
include: [lon.yaml, rooms.yaml.j2, linet.yaml, netlinx.yaml]
vars: {rooms: [101, 102]}
