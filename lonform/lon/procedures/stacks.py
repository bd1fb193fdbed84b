"""What is known of the host stacks, by the model number in a node's status."""

EX_MODELS = (0x70, 0x72, 0x80)  # LON Stack EX and its forerunners
DX_MODELS = (0x74, 0xA8, 0xD0)  # LON Stack DX 2, 4 and 1
