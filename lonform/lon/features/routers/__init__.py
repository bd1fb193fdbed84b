"""Channels and routers: what each router forwards, and how it is set up."""
