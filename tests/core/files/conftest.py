import pytest

from sojourn import InputFile


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes, and give the `InputFile`."""

    def save(content, name="file.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return InputFile(tmp_path / name, **options)

    return save
