"""What a network really does, worked out from its tables. It shares no logic with the binder."""
