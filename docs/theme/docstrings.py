"""Prepares docstrings for the API reference, which would otherwise show a ``>>>`` example as a quotation."""

import re
import textwrap

import griffe

EXAMPLE = re.compile(r"^(?:Examples?:\n)?( *>>> .*(?:\n.+)*)", re.MULTILINE)
SHARED = re.compile(r"^    (\w+(?:, \w+)+): (.*)", re.MULTILINE)  # several arguments with one description
RETURNED = re.compile(r"^(Returns:\n[^:\n]*): ", re.MULTILINE)  # what stands before this colon would pass for a type


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = EXAMPLE.sub(lambda found: f"```pycon\n{textwrap.dedent(found[1])}\n```", obj.docstring.value)
            text = RETURNED.sub(r"\1&#58; ", text)
            obj.docstring.value = SHARED.sub(
                lambda found: "\n".join(f"    {name}: {found[2]}" for name in found[1].split(", ")), text
            )
