import json
import zipfile

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from experiments.scenario import STARTER, load_scenario, scenario_from_document
from experiments.scenario.text import MAX_FILE_BYTES
from smpc import InputError

A = np.array([[1, 0.5], [0, 1]])


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    clean = load_scenario(STARTER).document
    texts = {"toml": STARTER.read_text("utf-8"), "JSON": json.dumps(clean, indent=1)}
    for suffix, text in [*texts.items(), ("txt", texts["JSON"])]:
        path = tmp_path / f"starter.{suffix}"
        path.write_text(text, encoding, newline=newline)
        assert load_scenario(path).document == clean


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.toml", b"\n# caf\xe9", "line 2 is not UTF-8"),
        ("s.toml", b"A = [1 2]", r"not valid TOML.*line 1.*\n    A = \[1 2\]\n {11}\^"),
        ("s.toml", b" \n", "is empty"),
        ("s.json", b'{"horizon": 1, "horizon": 2}', "`horizon` appears twice"),
        ("s.json", b"[1]", "must be a table"),
        ("s.json", b"[" * 100_000, "nested more than"),
        ("s.toml", b"a = " + b"[" * 100_000, "nested more than"),
        ("s.toml", b"a" + b".a" * 100_000 + b" = 1", "nested more than"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_unreadable_text(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / name)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="Did you mean `vehicle`"):
        load_scenario("vehicel")
    with pytest.raises(InputError, match="not a regular file"):
        load_scenario(tmp_path)
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        load_scenario(tmp_path / "big.toml")


def test_matlab_and_numpy_files(load, tmp_path):
    (tmp_path / "data").mkdir()
    variables = {"A": A, "S": sparse.csc_array(A), "sys": {"A": A}, "B": [0.125, 0.5], "R": 2}
    savemat(tmp_path / "data/m.mat", variables, do_compression=True)
    savemat(tmp_path / "old.mat", {"A": A}, format="4")
    np.savez_compressed(tmp_path / "m.npz", A=A, Ad=A)
    np.save(tmp_path / "m.npy", A)
    names = "data/m.mat", "data\\m.mat:S", "data/m.mat:sys.A", "old.mat", "m.npz:Ad", "m.npy"
    for name in names:
        assert load({"plant.A": name, "plant.B": "data/m.mat", "cost.R": "data/m.mat"}) == load()


def test_a_variable_that_cannot_be_read_spoils_no_other(load, tmp_path):
    savemat(tmp_path / "m.mat", {"note": {"text": "abcd"}, "A": A, "sys": {"A": A}})
    data = (tmp_path / "m.mat").read_bytes()
    assert data.count(b"\x10\0\4\0abcd") == 1
    (tmp_path / "m.mat").write_bytes(data.replace(b"\x10\0\4\0abcd", b"\x09\0\4\0abcd"))
    assert load({"plant.A": "m.mat"}) == load({"plant.A": "m.mat:sys.A"}) == load()
    with pytest.raises(InputError, match=r"not a readable .mat file"):
        load({"plant.A": "m.mat:note"})
    with pytest.raises(InputError, match=r"has no `Ad`, only note, A, sys, sys.A"):
        load({"plant.A": "m.mat:Ad"})


@pytest.mark.parametrize("file", ["m.mat:log", "m.npz:log"])
def test_part_of_a_matrix(load, tmp_path, file):
    log = np.arange(18.0).reshape(6, 3)
    savemat(tmp_path / "m.mat", {"log": log})
    np.savez(tmp_path / "m.npz", log=log)
    read = load({"cost.reference": {"file": file, "column": [3, 1], "rows": 4}})
    assert read["cost"]["reference"] == [[2, 0], [5, 3], [8, 6], [11, 9]]
    read = load({"constraints.b": {"file": file, "column": 2, "rows": 4, "interpolate": 0.5}})
    assert read["constraints"][0]["b"] == [[1], [2.5], [4], [5.5]]


def test_one_matrix_per_step_in_each_format(load, tmp_path):
    steps = np.arange(8.0).reshape(2, 2, 2)  # a cube, so only the convention tells the axes apart
    cells = np.empty(2, object)
    cells[:] = list(steps)
    savemat(tmp_path / "m.mat", {"pages": np.dstack(steps), "cells": cells})
    np.savez(tmp_path / "m.npz", A=steps)
    np.savetxt(tmp_path / "m.csv", steps.reshape(2, 4), delimiter=",")
    for given in ("m.mat:pages", "m.mat:cells", "m.npz", {"file": "m.csv", "shape": [2, 2, 2]}):
        assert load({"plant.A": given, "horizon": 2})["plant"]["A"] == steps.tolist()


def cell_array(shape, items):
    """As MATLAB's `C = cell(shape); C(:) = items`, which fills each column in turn."""
    cells = np.empty(shape, object)
    for k, item in enumerate(items):
        cells[k % shape[0], k // shape[0]] = item
    return cells


def test_matlab_cells_count_down(load, tmp_path):
    steps = [k * A for k in range(1, 7)]
    savemat(tmp_path / "m.mat", {"A": cell_array((2, 3), steps)})
    assert load({"plant.A": "m.mat", "horizon": 6})["plant"]["A"] == np.array(steps).tolist()


@pytest.mark.parametrize("shape", [(2, 1), (1, 2)])
def test_matlab_cells_of_vectors_may_hold_inf(load, tmp_path, shape):
    def cells(second):
        return cell_array((1, 4), [np.reshape([k, second], shape) for k in (1.0, 2, 3, 4)])

    b = cell_array((4, 1), [5.0, 6, 7, 8])
    savemat(tmp_path / "m.mat", {"upper": cells(np.inf), "reference": cells(0), "b": b})
    entries = [{"upper": "m.mat", "risk": 0.1}, {"a": [0, 1], "b": "m.mat", "risk": 0.1}]
    read = load({"constraints": entries, "cost.reference": "m.mat"})
    assert read["constraints"][0]["b"] == [[1], [2], [3], [4]]
    assert read["constraints"][1]["b"] == [[5], [6], [7], [8]]
    assert read["cost"]["reference"] == [[1, 0], [2, 0], [3, 0], [4, 0]]


def test_matlab_logicals(load, tmp_path):
    eye = sparse.csc_array(np.eye(2, dtype=bool))
    savemat(
        tmp_path / "m.mat", {"Q": eye, "full": eye.toarray(), "C": cell_array((1, 3), [eye] * 3)}
    )
    for name in ("m.mat", "m.mat:full", "m.mat:C"):
        assert load({"cost.Q": name}) == load()


def test_a_file_works_wherever_a_list_does(load, tmp_path):
    np.save(tmp_path / "A.npy", A)
    np.savez(tmp_path / "m.npz", x1=[4, 3])
    (tmp_path / "steps.csv").write_text("step\n1\n3\n")
    entry = {"upper": {"x1": "m.npz"}, "steps": "steps.csv", "risk": 0.1}
    read = load({"plant.A": ["A.npy", A.tolist(), {"file": "A.npy"}], "constraints": [entry]})
    assert read["plant"] == load()["plant"]
    assert (read["constraints"][0]["steps"], read["constraints"][0]["b"]) == ([1, 3], [[4], [3]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("m.mat", "has no `A`, only Z, words"),
        ("m.mat:Z", "real numbers only"),
        ("m.mat:words", "real numbers only"),
        ("new.mat", "version 7.3"),
        ("broken.mat", "not a readable .mat file but text, as from save -ascii.*rename it to .txt"),
        ("octave.mat", r"Octave's own formats; there, use save\('-v7'"),
        ("sheet.xls", "Save that sheet as .xlsx"),
        ({"file": "m.npy", "column": "x"}, "column: must be numbers counted from 1"),
        ({"file": "m.npy", "column": [1, 3]}, "so there is no column 3"),
        ({"file": "m.npy", "header": True}, "header: does not apply to a .npy file"),
        ({"file": "m.npy", "rows": 3}, "has 2 row"),
        ("m.mat:Z.A", "has no `Z.A`, only Z"),
        ({"file": "m.csv", "colum": "x"}, "Did you mean `column`"),
        ("broken.npz", "not a readable"),
        ("objects.npz", "never loaded"),
        ("absent.csv", "cannot be read"),
        ("plant.py:A", "must be numbers, the name of a .mat"),
        ({"file": "m.npy", "shape": [3, 2, 2]}, "needs 12 numbers"),
    ],
)
def test_unusable_matrix_files(load, tmp_path, given, message):
    savemat(tmp_path / "m.mat", {"Z": 1j * A, "words": "text"})
    (tmp_path / "new.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(400))
    for suffix in ("mat", "npz"):
        (tmp_path / f"broken.{suffix}").write_text("1,2\n3,4\n")
    (tmp_path / "octave.mat").write_text(
        "# Created by Octave 9.2.0\n# name: A\n# type: scalar\n1\n"
    )
    np.savez(tmp_path / "objects.npz", A=np.array([print]))
    np.save(tmp_path / "m.npy", A)
    with pytest.raises(InputError, match=f"plant.A.*{message}"):
        load({"plant.A": given})


def test_the_size_limit_applies_to_unpacked_data(load, tmp_path):
    savemat(tmp_path / "m.mat", {"A": np.zeros(MAX_FILE_BYTES // 8 + 1)}, do_compression=True)
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("m.mat", "m.npz"):
        with pytest.raises(InputError, match="limit of 64 MiB"):
            load({"plant.A": name})


def test_a_stored_document_cannot_reach_for_files(document):
    document["plant"]["A"] = "A.csv"
    with pytest.raises(InputError, match="only a scenario file can name other files"):
        scenario_from_document(document)
