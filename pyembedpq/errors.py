"""The one family of exceptions."""


class Error(Exception):
    """Base of every error that pyembedpq raises on purpose."""

    exit_status = 2


class ConfigError(Error, ValueError):
    """A setting is out of range, or contradicts another."""


class InputError(Error, ValueError):
    """A file or an array cannot be used as it is."""


class MissingToolError(Error):
    """A compiler, an emulator or an optional package is not installed."""


class LinkError(Error):
    """A board did not answer, reset or went away."""

    exit_status = 1
