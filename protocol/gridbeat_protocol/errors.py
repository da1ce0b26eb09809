"""The one error that decoding raises."""

__all__ = ["ProtocolError"]


class ProtocolError(ValueError):
    """Bytes that break their format.

    `reason` is one of a few fixed words, fit to label a counter; the message gives the detail.
    `idcode` names the C37.118 stream whose data could not be read, so that one can ask it again.
    """

    def __init__(self, reason: str, message: str, idcode: int = 0) -> None:
        super().__init__(message)
        self.reason = reason
        self.idcode = idcode
