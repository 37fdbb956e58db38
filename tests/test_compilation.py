"""The kernels' cache survives damage and company."""

from concurrent.futures import ThreadPoolExecutor

from support import python

KERNEL = "from mol_hotpress.compilation import kernel\n\n@kernel\ndef twice(x):\n    return 2 * x\n"


def test_four_first_runs_at_once_and_then_each_file_emptied(tmp_path):
    (tmp_path / "mine.py").write_text(KERNEL)
    cache = tmp_path / "cache"

    def run(_=None):
        code = "import mine; print(mine.twice(21))"
        return python(code, cwd=tmp_path, env={"NUMBA_CACHE_DIR": str(cache)})

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == ["42\n"] * 4
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = cache.rglob(pattern)
        file.write_bytes(b"")
        assert run() == "42\n"
        assert file.stat().st_size > 0
