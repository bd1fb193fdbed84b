"""What a network really does, and the gate that every plan passes.

    tables    who receives what, from raw tables alone
    site      every device that counts, with its tables, keys, types and channel
    tags      whom each message tag reaches
    unseen    the devices that show only in the tables of their peers
    wiring    the wiring graph of a site: tables, routers and keys together
    replay    what one step does to a site
    gate      the six rules, after every step and at the end

Nothing here is shared with the binder or the ordering. The planner does ask the gate about a
draft, in order to hold back what would break a rule.
"""
