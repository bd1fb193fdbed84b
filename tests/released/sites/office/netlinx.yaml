# Three masters that each reach the others in one hop. `address` is what the masters dial among
# themselves; lonform talks only to `console`, here the simulator on loopback.
netlinx:
  masters:
    lobby:
      system: 1
      address: 192.0.2.11
      console: telnet://127.0.0.1:2301
      devices: 4
    boardroom:
      system: 2
      address: 192.0.2.12
      console: telnet://127.0.0.1:2302
      devices: 6
      program_sockets: 3
    auditorium:
      system: 3
      address: 192.0.2.13
      console: telnet://127.0.0.1:2303
  topology: {shape: cascade}
  must_reach:
    - [lobby, boardroom, auditorium]
