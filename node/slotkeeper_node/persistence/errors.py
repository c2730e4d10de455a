"""Why stored data could not be read or written."""


class RdbError(Exception):
    """Bytes that are not a valid RDB. `offset` is how far the reader had come, where that is known."""

    def __init__(self, problem: str, offset: int | None = None) -> None:
        super().__init__(problem if offset is None else f"{problem} at offset {offset}")
        self.problem = problem
        self.offset = offset


class UnsupportedError(RdbError):
    """Sound data of a kind that the node lacks, so that reading it again will not help."""


class PayloadError(RdbError):
    """A DUMP payload whose version or checksum is wrong."""


class DataFileError(Exception):
    """A data file that the node will not start from. The message names the file."""


class SnapshotError(Exception):
    """A snapshot failed, or was cancelled."""


def reason_of(error: BaseException) -> str:
    return error.strerror if isinstance(error, OSError) and error.strerror else repr(error)
