"""From the devices found on a running network to a `lon` section that describes them."""
