"""The commands of `flowdispatch`: their options, their help texts and their steps.

The docstring of a command's function is its `--help` text.

`flowdispatch --help` imports every command's module. To keep it fast, these use `lazy` imports for everything but
typer, the standard library and the shared options. A lazy name in the fields of a dataclass or a named tuple is loaded
at once, so such a class belongs in a module that is itself imported lazily.
"""
