"""The cache of compiled code, tried on a kernel that compiles at once."""

import importlib.util
import sys
from pathlib import Path

import llvmlite.binding
import numba
import pytest

from smpc import SmpcError
from smpc.solvers.riccati.warm import disk, fit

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


def test_another_processor_has_its_own_files_and_seal(start, tmp_path, monkeypatch):
    start()
    ours, target = {file: file.read_bytes() for file in tmp_path.rglob("*.nbc")}, disk._target()
    assert llvmlite.binding.get_host_cpu_name() in target
    monkeypatch.setattr(disk, "_target", lambda: (*target, "+avx1024"))
    assert start() == [disk._EMPTY]
    theirs = sorted(set(tmp_path.rglob("*.nbc")) - ours.keys())
    for file, own in zip(theirs, sorted(ours), strict=True):
        assert own.read_bytes() == ours[own]
        file.write_bytes(ours[own])
    assert start() == [disk._DAMAGED]


def test_numbas_debug_information_is_left_out(start, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "DEBUGINFO_DEFAULT", 1)
    part = "from smpc.solvers.riccati.warm.jit import inlined\n@inlined\ndef twice(x): return 2 * x"
    (tmp_path / "tiny.py").write_text(part + SOURCE.replace("2 * x", "twice(x)"))
    assert start() == [disk._EMPTY]


def test_a_numba_that_does_not_fit_names_one_that_does(start, monkeypatch):
    bounds = "numba>={}.{},<{}.{}".format(*fit.OLDEST, fit.NEWEST[0], fit.NEWEST[1] + 1)
    assert bounds in (Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8")
    monkeypatch.delattr("numba.core.compiler.DefaultPassBuilder.define_nopython_pipeline")
    with pytest.raises(SmpcError, match=r'by Numba .*AttributeError.*pip install "numba==0'):
        start()
    monkeypatch.setattr(numba, "__version__", "1.0.0rc1")
    with pytest.raises(SmpcError, match=r'but this is 1.0.0rc1.*pip install "numba==0'):
        start()
