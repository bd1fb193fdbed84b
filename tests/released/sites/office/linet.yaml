# The hall's lighting and floor heating. `lonform sim serve` answers at both addresses.
linet:
  controllers:
    hall:
      serial: {port: "socket://127.0.0.1:2401", baud: 9600}   # on site: /dev/ttyUSB0 or COM3
      udp: 127.0.0.1:1313
      frame_length: 200
      groups:
        all: {id: 1, type: toggle, nodes: [1]}
        lobby: {id: 2, type: dimmer, nodes: [2, 3], master_on: all, master_off: all}
        stairs: {id: 3, type: xdelay, nodes: [4], delay: 600}
        floor-heat: {id: 4, type: control, nodes: [5], setpoint: 2048}
