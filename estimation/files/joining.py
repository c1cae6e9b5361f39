"""Line numbers across several files, which are counted as if the files were joined."""

import re

import numpy as np
import polars as pl

from estimation.files.messages import quoted

# Each file's name, and what is added to its lines.
Files = list[tuple[str, int]]


def with_files(table: pl.DataFrame, files: Files) -> pl.DataFrame:
    """Add the `file` and `file_line` of each `line`, if there are several files."""
    if not files or "line" not in table.columns:
        return table
    names, added = (pl.Series(each) for each in zip(*files, strict=True))
    index = np.searchsorted(added.to_numpy(), table["line"].fill_null(1).to_numpy()) - 1
    file_line = table["line"] - added.gather(index)
    return table.with_columns(
        file=pl.when(file_line.is_not_null()).then(names.gather(index)), file_line=file_line
    )


def in_own_file(message: str, files: Files) -> str:
    """Reword a message about a line to name its file, and its number in that file."""

    def placed(found: re.Match[str]) -> str:
        name, added = next(each for each in reversed(files) if each[1] < int(found[1]))
        return f"line {int(found[1]) - added} of {quoted(name, 80)}"

    return re.sub(r"\bline ([1-9]\d*)", placed, message, count=1) if files else message
