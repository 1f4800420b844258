import json
import os
import signal

import numpy as np
import pytest
import reference as ref
from pymor.parameters.functionals import ProjectionParameterFunctional

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

distributed = pytest.importorskip("distributed", reason="the extra [dask] is not installed")
W = np.linspace(0, 100, 7)
FOM = fdbt.gallery.convection_diffusion(2500)


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def response(solver):
    return ref.response(fdbt.IntervalFDBTReductor(FOM, (0, 100), solver=solver).reduce(10), W)


def assert_same(actual, expected):
    assert np.abs(actual - expected).max() <= 1e-8 * np.abs(expected).max()


def holders(client):
    return {w for w, keys in client.has_what().items() if any("Resident" in str(k) for k in keys)}


def test_the_factorisations_live_on_both_workers(client):
    seen = set()
    assert_same(
        response(fdbt.Solver(client=client, progress=lambda _: seen.update(holders(client)))),
        response(None),
    )
    assert len(seen) == 2


def test_parameter_values_are_spread_over_the_workers(client):
    fom, mu = fdbt.gallery.thermal_block(300, (2, 1)), [0.6, 1.7]
    space, solver = fom.parameters.space(0.5, 2), fdbt.Solver(client=client)
    with distributed.get_task_stream(client) as stream:
        rom = fdbt.reduce_parametric(fom, (0, 100), space, rtol=1e-3, solver=solver).rom
    assert len({task["worker"] for task in stream.data if "on_worker" in str(task["key"])}) == 2
    assert fdbt.band_error(fom, rom, (0, 100), mu).relative <= 1e-3


def test_a_worker_killed_midway(client, cluster):
    killed = []

    def kill_once(_):
        if not killed:
            nanny = next(n for n in cluster.workers.values() if n.worker_address in holders(client))
            killed.append(nanny.pid)
            os.kill(nanny.pid, signal.SIGKILL)

    assert_same(response(fdbt.Solver(client=client, progress=kill_once)), response(None))
    assert killed


def test_a_sweep(client):
    assert_same(
        fdbt.frequency_response(FOM, W, solver=fdbt.Solver(client=client)),
        fdbt.frequency_response(FOM, W),
    )


def test_batches(client):
    fom = FOM.with_(A=FOM.A * ProjectionParameterFunctional("k"))
    for model, bands, mus in (fom, (0, 100), [1.0, 2.0]), (FOM, [(0, 10), (0, 100)], None):
        local = fdbt.reduce_batch(model, bands, mus, r=5)
        remote = fdbt.reduce_batch(model, bands, mus, r=5, solver=fdbt.Solver(client=client))
        assert len(remote) == 2 and not np.allclose(*(rom.A.matrix for rom in remote))
        for pair in zip(remote, local, strict=True):
            assert_same(*(ref.response(rom, W) for rom in pair))


def test_the_command_line(client, tmp_path, capsys):
    fdbt.save_model(FOM, tmp_path / "flow.mat")
    line = ["reduce", str(tmp_path / "flow.mat"), "--band", "0", "100", "-r", "5", "--json"]
    bounds = []
    for extra in [], ["--scheduler", client.scheduler.address]:
        assert main(line + extra) == 0
        bounds.append(json.loads(capsys.readouterr().out)["bound"])
    assert bounds[0] == pytest.approx(bounds[1], rel=1e-8)


def test_the_matrices_are_scattered_and_sent_again_if_all_workers_lose_them(client, monkeypatch):
    scattered, scatter = [], client.scatter
    monkeypatch.setattr(
        client, "scatter", lambda *args, **kw: scattered.append(args) or scatter(*args, **kw)
    )

    def restart_once(_):
        if len(scattered) == 1:
            client.restart()

    assert_same(response(fdbt.Solver(client=client, progress=restart_once)), response(None))
    assert len(scattered) == 2


def test_a_closed_client(cluster):
    client = distributed.Client(cluster)
    midway = fdbt.Solver(client=client, progress=lambda _: client.close())
    for call in response, response, lambda x: fdbt.reduce_batch(FOM, (0, 1), r=2, solver=x):
        with pytest.raises(fdbt.FDBTError, match="client is closed"):
            call(midway)
