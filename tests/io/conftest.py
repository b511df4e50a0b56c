import pytest

from cdm_smc import read


@pytest.fixture
def table(here):
    """Return a function that writes the file "export" and reads it."""

    def write_and_read(content, **options):
        (here / "export").write_bytes(content.encode() if isinstance(content, str) else content)
        return read("export", **options)

    return write_and_read
