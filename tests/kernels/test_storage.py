import pytest
import torch

from vfdtorch.kernels.vector import compiler, machine_code, storage


@pytest.mark.parametrize("field", machine_code.Host._fields)
def test_each_cpu_has_its_own_kernel_files(monkeypatch, field):
    def name():
        return compiler.kernel_name(storage.stored_or_made, torch.float32, [], {})

    first, other = name(), machine_code.host()._replace(**{field: "another"})
    assert name() == first
    monkeypatch.setattr(machine_code, "host", lambda: other)
    assert name() != first


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-1], lambda x: x[:-1] + b"?"])
def test_a_damaged_file_is_compiled_again_and_replaced(monkeypatch, tmp_path, damage):
    monkeypatch.setenv("VFDTORCH_CACHE_DIR", str(tmp_path))
    assert storage.stored_or_made("a", lambda: b"first") == b"first"
    assert storage.stored_or_made("a", lambda: b"unused") == b"first"
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert storage.stored_or_made("a", lambda: b"second") == b"second"
    assert storage.stored_or_made("a", lambda: b"unused") == b"second"
