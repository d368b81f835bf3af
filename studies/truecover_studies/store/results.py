"""Reading a finished run."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from truecover import InputError

from .manifest import Manifest, read_manifest


def read_table(folder: Path, name: str) -> pd.DataFrame:
    path = folder / f"{name}.parquet"
    if not path.is_file():
        raise InputError(f"{path} is missing; run the study into {folder} until it finishes")
    try:
        return pd.read_parquet(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} is damaged ({error}); run the study into {folder} again to rebuild it") from None


def read_results(folder: Path) -> tuple[Manifest, pd.DataFrame]:
    return read_manifest(folder), read_table(folder, "coverage")
