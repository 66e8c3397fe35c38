"""The errors that the package raises on purpose."""


class QhtError(Exception):
    """The work cannot be done. The message gives the file, the cause and the way out. Exit status 1."""


class OptionError(QhtError, ValueError):
    """An argument is malformed or impossible whatever the data. Exit status 2."""


class QhtWarning(UserWarning):
    """How the Python API announces each of a result's warnings. The message starts with the code in brackets."""
