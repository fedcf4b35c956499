import pytest


@pytest.fixture
def file(tmp_path):
    """Writes a text file, and returns its path."""

    def write(text, name="file.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write
