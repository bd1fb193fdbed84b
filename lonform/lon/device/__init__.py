"""What a kind of device is: its interface and the standard types."""
