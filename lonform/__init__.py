"""Plan, apply and audit building-control networks from YAML."""
