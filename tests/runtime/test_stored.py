from pepaqn.runtime import kernel_cache
from pepaqn.runtime.stored import stored


def test_a_result_is_made_again_only_for_a_new_key_or_a_damaged_file(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "root", lambda: tmp_path)
    assert stored("table", "a", lambda: b"first") == b"first"
    assert stored("table", "a", lambda: b"second") == b"first"
    assert stored("table", "b", lambda: b"third") == b"third"
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert stored("table", "b", lambda: b"fourth") == b"fourth"


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "root", lambda: tmp_path / "missing")
    assert stored("table", "a", lambda: b"made") == b"made"
