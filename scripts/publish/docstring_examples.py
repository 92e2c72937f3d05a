"""A Griffe extension that shows each docstring's example as code in the API reference."""

import re
from typing import Any

import griffe


class ExampleSections(griffe.Extension):
    """Griffe reads doctests only under "Examples:". Under "Example:", each `>>>` becomes a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Rename the section before the docstring is parsed."""
        if obj.docstring is not None:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
