"""Have the site show the docstrings that `help()` shows.

mkdocstrings reads the source without running it, so it would show the placeholders
that `@described` fills in on import.
"""

import inspect

import griffe


class RuntimeDocstrings(griffe.Extension):
    """Replaces the docstring of each object under `@described`."""

    def on_object(self, *, obj, **_):
        """Take the docstring from the imported object."""
        decorators = getattr(obj, "decorators", ())
        if any(str(decorator.value) == "described" for decorator in decorators):
            imported = griffe.dynamic_import(obj.path)
            obj.docstring.value = inspect.cleandoc(imported.__doc__)
