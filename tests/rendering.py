"""Saves the tests of a site from starting the same template's process again and again."""

import json
from contextlib import closing
from dataclasses import replace

from lonform.manifest.templates import Renderer, _encoded

_rendered = {}


class RememberingRenderer:
    """The real renderer gets every template that has not yet succeeded with these variables."""

    def __init__(self, _first_template):
        pass

    def render(self, source, path, variables):
        key = source, json.dumps(_encoded(variables))
        if key not in _rendered:
            with closing(Renderer(path)) as renderer:
                _rendered[key] = renderer.render(source, path, variables)
        text, origin = _rendered[key]
        return text, replace(origin, path=path)

    def close(self):
        pass
