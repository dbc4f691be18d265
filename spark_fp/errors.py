"""The errors and warnings that spark-fp raises."""


class SparkFpError(Exception):
    """The base of every spark-fp error."""


class InputError(SparkFpError, ValueError):
    """Data or an argument cannot be used as given."""


class IncompatibleSketchError(SparkFpError, ValueError):
    """Two sketches, or a sketch and new keys, cannot be combined."""


class CorruptSketchError(SparkFpError, ValueError):
    """Bytes are not a sketch that this release can read."""


class MissingFileError(InputError, FileNotFoundError):
    """A path matches nothing."""


class LimitError(InputError, OverflowError):
    """The data, or the answer, is beyond what a sketch can hold."""


class SparkFpWarning(UserWarning):
    """Work goes on, but slower or less exactly than was asked."""
