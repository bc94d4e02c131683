"""Local workers and a Dask cluster give exactly the results of one process."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controllers import SolveOnce
from experiments.simulation.simulator import Simulator
from experiments.workers import beacon, cluster, local, progress
from smpc import InputError, SmpcError
from smpc.lowering.lowered import lower
from tests.experiments.helpers import counts, outcome, run, scenario, wait_for

pytestmark = pytest.mark.usefixtures("no_report")


def test_two_jobs_give_the_results_of_one():
    options = {"controllers": ["solve-once", "shrinking", "shrinking-reset"], "importance": True}
    one, two = (run(scenario(), jobs=jobs, **options) for jobs in (1, 2))
    assert outcome(one) == outcome(two)


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_vehicle_by_hand_gives_the_same_counts(jobs):
    def vehicle(k, x, u, w, dt=0.2):
        position, velocity = x[:2], x[2:]
        return np.append(position + dt * velocity + dt**2 * u, velocity + dt * u) + 0.01 * w

    options = {"given": scenario("vehicle", 0.05), "trials": 200}
    assert counts(run(plant=vehicle, jobs=jobs, **options)) == counts(run(**options))


def test_a_failure_in_a_worker_is_reported_with_its_step():
    with pytest.raises(InputError, match="at step 6 it raised ZeroDivisionError"):
        run(controllers={"mine": lambda k, x: x[:, 0] * (1 // (6 - k))}, jobs=2)


def test_workers_start_only_when_they_pay(monkeypatch):
    def processes():
        study = run(controllers={"pid": lambda k, x: np.full(len(x), os.getpid())}, jobs=None)
        return set(study["pid"].inputs[:, 0, 0])

    monkeypatch.setattr(local.joblib, "cpu_count", lambda: 2)
    assert processes() == {os.getpid()}
    monkeypatch.setattr(local, "PILOT_SECONDS", 0)
    monkeypatch.setattr(local, "WORTHWHILE_SECONDS", 0)
    assert processes() > {os.getpid()}


def test_what_cannot_be_sent_to_workers_runs_on_one_core(monkeypatch, caplog):
    lock = threading.Lock()
    locked = {"locked": lambda k, x: x[:, 0] * lock.locked()}
    with pytest.raises(InputError, match="cannot be sent to workers"):
        run(controllers=locked, jobs=2)
    monkeypatch.setattr(local.joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(local, "PILOT_SECONDS", 0)
    monkeypatch.setattr(local, "WORTHWHILE_SECONDS", 0)
    assert run(controllers=locked, jobs=None).trials == 600
    assert "Using one core" in caplog.text


def test_a_worker_whose_numpy_draws_other_noise_refuses(monkeypatch):
    simulator = Simulator(lower(scenario().problem), scenario().plant, {}, 0, np.empty((0, 0)))
    parcel = local.Parcel.wrap(simulator, "study")
    assert parcel.unwrap().seed == 0
    monkeypatch.setattr(np.random, "PCG64", np.random.PCG64DXSM)
    with pytest.raises(SmpcError, match="draws other noise"):
        local.work(parcel, range(20))


def test_a_log_shows_progress_within_the_first_trial_and_the_first_chunk(monkeypatch, capsys):
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(progress, "FIRST_LINE", 0)
    log = []

    def shown(text):
        log.append(capsys.readouterr().err)
        return text in "".join(log)

    def slow(k, x):
        wait_for(lambda: shown(" 0/20 " if len(x) == 2 else " 2/20 "))
        return 0 * x[:, 0]

    slow.batched = True  # or it would be tried before there is any progress to show
    assert run(controllers=[slow], trials=20, progress=True).trials == 20
    assert "".join(log).count("/20 ") == 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_progress_moves_by_steps_within_a_slow_trial(monkeypatch, tmp_path, jobs):
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(progress, "FIRST_LINE", 0)
    monkeypatch.setattr(progress, "BETWEEN_LINES", (0, 0))
    log = tmp_path / "log"

    def slow(k, x):
        if k == 1 and len(x) == 2:
            time.sleep(beacon.BEAT)
        if k == 2 and len(x) == 2:
            wait_for(lambda: "of the steps of the next" in log.read_text("utf-8"))
        return 0 * x[:, 0]

    with log.open("w", encoding="utf-8") as file, contextlib.redirect_stderr(file):
        run(controllers=[slow], trials=20, progress=True, jobs=jobs)
    assert "20.0% of the steps of the next 2" in log.read_text("utf-8")


def test_a_slow_first_solve_shows_that_it_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(progress, "FIRST_LINE", 0)

    def slow(problem):
        wait_for(lambda: "Solving for the first plans: 0 s" in capsys.readouterr().err)
        return SolveOnce(problem)

    assert run(controllers=[slow], trials=20, progress=True).trials == 20


def test_showing_progress_changes_no_result_and_no_chunk(tmp_path):
    options = {"controllers": ["shrinking"], "trials": 30, "trajectories": 5}
    shown, quiet = run(out=tmp_path, progress=True, **options), run(**options)
    assert outcome(shown) == outcome(quiet)
    np.testing.assert_array_equal(shown["shrinking"].states, quiet["shrinking"].states)
    assert len(os.listdir(tmp_path / "chunks")) == 2


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address, and two workers whose folder holds none of the study's files."""
    pytest.importorskip("distributed")
    (home := tmp_path / "cluster").mkdir()
    card = home / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "2", "--no-nanny", "--local-directory", home]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *local, "--scheduler-file", card],
            cwd=home,
            env=os.environ | {"CART_PAUSE": "0.02"},
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
        yield json.loads(card.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_results(dask, cart, tmp_path):
    from distributed import Client

    address, workers = dask
    options = {"plant": cart, "trials": 6000, "controllers": ["solve-once", "shrinking"]}
    options["given"], out = scenario(risk=0.01), tmp_path / "study"
    with Client(address) as client, ThreadPoolExecutor(1) as pool:
        client.wait_for_workers(2, timeout=120)
        study = pool.submit(run, jobs=None, scheduler=address, out=out, **options)
        wait_for(lambda: study.done() or len(list(out.glob("chunks/*.npz"))) >= 4)
        assert not study.done()
        workers[0].kill()
        assert outcome(study.result(timeout=120)) == outcome(run(**options))
        assert len(client.nthreads()) == 1

        assert outcome(run(jobs=None, scheduler=client)) == outcome(run())
        with pytest.raises(InputError, match="at step 0 it must return"):
            run(controllers={"mine": lambda k, x: x}, jobs=None, scheduler=client)
        assert client.status == "running"


def test_a_scheduler_that_does_not_answer_is_reported(monkeypatch, tmp_path):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*silent.getsockname())
        with pytest.raises(InputError, match="scheduler: cannot connect"):
            run(jobs=None, scheduler=address, out=tmp_path / "study")
    assert not list(tmp_path.iterdir())
