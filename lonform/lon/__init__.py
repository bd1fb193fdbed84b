"""LonWorks: domains, nodes, bindings, routers and what runs on the nodes."""
