"""From a site and what was read of it to changes and steps. No I/O."""
