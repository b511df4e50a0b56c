"""The machine code that is kept on disk."""

import numba
import pytest

from cdm_smc.kernel.compiler import entry


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_in_numbas_cache_is_compiled_again(suffix, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "DEBUG_CACHE", True)

    def run():
        """Each call makes a new function, which knows only what is on disk."""
        assert entry(lambda x: 6 * x)(7) == 42
        return capsys.readouterr().out

    run()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole = path.read_bytes()
    path.write_bytes(whole[:40] if suffix == "nbi" else whole[:300] + bytes(900) + whole[1200:])
    assert "data saved" in run()
    assert "data loaded" in run()
