"""The commands of `flowdispatch`: their options, their help texts and their steps.

The docstring of a command's function is its `--help` text.

`flowdispatch --help` imports every module of this package. To keep it fast, a module imports only typer, the standard
library and its siblings at the top. It imports everything else inside the function that needs it.
"""
