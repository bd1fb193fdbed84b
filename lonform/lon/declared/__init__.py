"""The manifest's `lon` section: its model, and the site that it resolves to."""
