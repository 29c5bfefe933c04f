"""Opens a saved result, discrete or continuous."""

import os
from typing import Any

from ._results import read_record, result_of_record


def load(path: str | os.PathLike[str]) -> Any:
    """The result that `result.save` wrote. Nothing in the file is unpickled or run, and the model is not needed.

    Raises ValueError if the file is damaged, is not a saved result, or needs a later version of pantoja.
    """
    return read_record(path, _result)


def _result(record: dict[str, Any]) -> Any:
    if "phases" not in record:
        return result_of_record(record)
    from ._continuous import restored

    return restored(record, result_of_record(record["last_mesh"]))
