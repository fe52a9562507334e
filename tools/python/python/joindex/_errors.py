"""The exceptions. Their messages are those of the command."""


class Error(Exception):
    """Any failure of joindex."""

    def __str__(self) -> str:
        # KeyError would put the message in quotes.
        return Exception.__str__(self)


class NoAnswerError(Error, IndexError):
    """A position past the end, or a quantile of nothing."""


class UsageError(Error, ValueError):
    """An argument or an option makes no sense."""


class QueryError(Error, ValueError):
    """The query is malformed, or uses something that is not supported."""


class SourceError(Error, ValueError):
    """A table is missing, malformed or ambiguous."""


class UnknownIndexError(Error, KeyError):
    """The store has no index of that name."""


class NameTakenError(Error):
    """The store already has an index of that name."""


class RefusedError(Error):
    """The work is over the row budget, or past a stated limit."""


class DamagedError(Error):
    """An index file or the catalog is damaged."""


class TooNewError(Error):
    """An index file or the catalog comes from a later release."""


class StorageError(Error, OSError):
    """Reading or writing a store failed."""


class ReplacedError(Error):
    """A pickle refers to an index file that has since been replaced or dropped."""


class SourceWarning(UserWarning):
    """Something in a table was read in a way that you should know about."""
