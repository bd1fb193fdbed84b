"""What a site has besides its nodes' tables: downloads, properties, programs and routers.

Each is a `Feature`, and adds its work to a `Goal`. None orders or checks its own steps against the
rest: the pipeline orders them, and the gate judges them.
"""
