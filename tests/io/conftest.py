import pytest

from cdm_smc import read


@pytest.fixture
def table(here):
    def written(content, **options):
        (here / "export").write_bytes(content.encode() if isinstance(content, str) else content)
        return read("export", **options)

    return written
