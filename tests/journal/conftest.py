import sqlite3
from contextlib import closing
from pathlib import Path

import pytest


@pytest.fixture
def format_1(tmp_path):
    """The path of a journal as the first release wrote it."""
    path = tmp_path / "journal.sqlite3"
    with closing(sqlite3.connect(path)) as sql:
        sql.executescript(Path(__file__).with_name("format_1.sql").read_text())
    return path
