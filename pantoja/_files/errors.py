"""What the readers in this room raise to each other."""


class TableError(Exception):
    """Why a table cannot be read, and the row at fault, counted from 1 as an editor would."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.row = cause, row
