"""LON codecs. Bytes in, values out, and no I/O."""
