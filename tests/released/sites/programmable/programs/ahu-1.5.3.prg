lonform simulated program
name: AHU-1 supply
revision: 1.5.3
source: programs/ahu-1.5.3.prg

# The simulator reads the lines above, and only stores the rest.
nvoProgOutput1 = limit(8 * (18 - nviProgInput1), 0, 100)
if nviProgInput1 < 5: nvoProgOutput1 = 100   # frost protection
