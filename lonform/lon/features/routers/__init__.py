"""Channels and routers: what joins them, what each router forwards, and how it is set up."""
