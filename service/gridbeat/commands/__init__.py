"""One module a command, named after it, with a function `command`.

Every module here is loaded for `--help`, so each imports what is heavy inside its function.
"""
