lonform simulated program
name: AHU-1 supply
revision: 1.4.27
source: programs/ahu-1.4.27.prg

# The simulator reads the lines above, and only stores the rest.
nvoProgOutput1 = limit(8 * (18 - nviProgInput1), 0, 100)
