"""The cache of compiled code, tried on a kernel that compiles at once."""

import importlib.util
import sys

import numba
import pytest

from smpc.solvers.riccati.warm import disk

SOURCE = """
from smpc.solvers.riccati.warm.jit import entry_point

@entry_point
def double(x):
    return 2 * x

@entry_point
def halve(x):
    return x / 2
"""


@pytest.fixture
def start(tmp_path, monkeypatch, caplog):
    """Imports and runs both kernels as a new process would. Returns what that said."""
    (file := tmp_path / "tiny.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        caplog.clear()
        monkeypatch.setattr(disk, "_said", set())
        spec = importlib.util.spec_from_file_location("tiny", file)
        monkeypatch.setitem(sys.modules, "tiny", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert (module.double(3.0), module.halve(3.0)) == (6, 1.5)
        return caplog.messages

    return run


def flipped(data):
    """One byte of the machine code, which still unpickles."""
    at = data.find(b"ELF") + 100
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [("*.nbi", lambda _: b"rubbish"), ("*.nbc", lambda data: data[:50]), ("*.nbc", flipped)],
)
def test_a_damaged_cache_is_said_once_and_replaced(start, tmp_path, pattern, damage):
    assert start() == [disk._EMPTY]
    for file in tmp_path.rglob(pattern):
        file.write_bytes(damage(file.read_bytes()))
    assert start() == [disk._DAMAGED]
    assert start() == []


def test_without_a_writable_folder_it_runs_and_says_so_once(start, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert start() == [disk._UNWRITABLE]
