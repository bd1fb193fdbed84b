"""Chooses selectors, groups, aliases and address entries for the declared connections.

The problem
    An output NV sends through its own NV entry and through each of its aliases. Such an entry has
    a selector, and points at an address entry: a node, a group or a broadcast. Each node that the
    address reaches hands the update to its input with that selector. Address and alias tables are
    small, so bindings must share entries without misdelivering. And a rewritten node goes offline,
    so of the answers that fit, the binder prefers the one that rewrites the fewest nodes.

Terms
    flow          What one NV must send to which others, on one set of `Terms`. A poll is one too.
    send entry    An NV or alias entry that sends a flow to some of its targets.
    scheme        Send entries that together reach all the targets of a flow.
    selector set  Send entries that share a selector. An NV needs an entry for each set it is in.
    cluster       Flows that are linked through shared NVs. No selector set spans two clusters.

    kept          A live entry that serves a flow, and stays unless something else does better.
    held          An entry that must stay as it is: a message tag's, one under the manifest's
                  `keep`, or one that this plan has to leave alone. It takes up room all the same.
    pinned        A live group that something held may depend on. Every member's entry is held,
                  and no new send entry uses it.
    reserved      A group or selector that the manifest leaves to other tools. No flow gets it.
    unseen        The groups and selectors that a silent, dropped or undeclared device may hold.
                  They stay where they are live, and get no new meaning.

Stages
    `connections` turns the manifest's bindings into flows. `tag_entries` places those of message
    tags, which are held from then on. `bind` then runs these for the NVs:

    1. live_tables    Index the live entries, and find what is held and pinned.
    2. placement      Keep the live send entries that serve. Add the missing ones greedily, from
                      `schemes`; `costs` chooses between the repairs of a live binding.
    3. selector_sets  Let send entries share a selector wherever that saves an alias.
    4. search         While a table overflows, try other schemes for the flows that fill it.
    5. selectors      Number the selector sets and the new groups.
    6. layout         Put each entry in a slot: a live one in the slot that it has.

    Stages 2 to 4 work on an `Allocation`, which counts the use of every table and can undo a move.

    Around them, `source_selection` finds the entries that stand although they share a selector,
    `remainder` takes those out of the problem, and `address_reach` offers entries past 255 last.

Invariants
    - Every target of a flow is served by one of the flow's send entries.
    - No update arrives at an NV that has its selector and is not its target. So two inputs of a
      node never share a selector, and a send entry has at most one target on each node.
    - No table overflows, or else `DoesNotFit` lists those that do.
    - The same problem gets the same answer: the search is seeded, and bounded by rounds, not time.

Three attempts
    The search is local, so it can miss an answer that exists. `allocate` starts it first from the
    live send entries, which rewrites least. Next it starts from fresh schemes, which still prefer
    the live groups, address entries and selectors. Last it forgets all that is not held, and takes
    up live selectors only afterwards. That is the search which `validate` makes, so a site that
    validates is not refused for what happens to be in its tables, unless that is held.

Example
    On new nodes, `a.nvoA > b.nviA c.nviA` and `a.nvoB > b.nviB` give:

        a   address 0: group 113 of size 3      nvoA: selector 5745, address 0
            address 1: node b                   nvoB: selector 8030, address 1
        b   address 0: group 113 of size 3      nviA: selector 5745    nviB: selector 8030
        c   address 0: group 113 of size 3      nviA: selector 5745

    Now add `a.nvoB > b.nviC`. All of the above is kept, and c is not written to. One selector
    cannot reach two inputs of b, so nviC gets 8031, and a gets an alias of nvoB that sends 8031
    through address 1. With no room for that alias, the site does not fit.

    Had a only one address entry, nvoB would send to group 113 too. c ignores that, as it has no
    input with selector 8030.
"""
