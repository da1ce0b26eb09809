"""The one error that decoding raises."""


class ProtocolError(ValueError):
    """Bytes that break their format.

    `reason` is one of a few fixed words, fit to label a counter; the message gives the detail.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
