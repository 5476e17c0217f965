"""The errors a caller can act on."""


class ElectrosenseError(Exception):
    """Something went wrong. `code` is stable and meant for programs; the text is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class InputError(ElectrosenseError, ValueError):
    """A request, frame or file was refused. Nothing was changed."""

    def within(self, place: str) -> "InputError":
        """The same error, saying which field, shape or file it was found in."""
        return InputError(self.code, f"{place}: {self.message}")


def check_limit(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise InputError("limit_exceeded", f"{what} is {value}; the limit is {limit}")


def not_found(scan_id: str) -> InputError:
    return InputError("not_found", f"there is no scan {scan_id[:80]!r}")
