"""The errors that are the user's to mend. Each is reported in one line, without a traceback."""


class ErovarError(Exception):
    """A job cannot be done."""


class SettingsError(ErovarError, ValueError):
    """A flag, keyword argument or config file is wrong."""


class InputError(ErovarError, ValueError):
    """A light curve cannot be read, or holds impossible values."""


class NotALightCurveError(InputError):
    """A sound file of another kind. A search passes over it; named outright, it is an error."""


def cause(error: BaseException) -> str:
    """One line on what went wrong, without the path that the caller already names."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    text = " ".join(str(error).split())
    return text if isinstance(error, ErovarError) else f"{type(error).__name__}: {text}".rstrip(": ")
