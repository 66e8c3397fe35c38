"""Real schedulers and workers, each a process of its own on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import closing

import distributed
import h5py
import numpy as np
import pytest

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.homodyne.simulation import simulate_blocks
from qhtcli.parallel import cluster as cluster_module
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.angles import parse_angle
from qhtcli.physics.states import Cat


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        file = folder / "scheduler.json"
        options = f"--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file {file}"
        self.scheduler = self._start("dask_scheduler", options)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, count, before=""):
        """Start workers, which first run the code `before`."""
        options = f"{self.address} --host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
        options += f" --dashboard-address 127.0.0.1:0 --local-directory {self.folder}"
        with distributed.Client(self.address, set_as_default=False) as client:
            present = set(client.nthreads())
            workers = [self._start("dask_worker", options, before) for _ in range(count)]
            wait_for(lambda: len(set(client.nthreads()) - present) == count)
        return workers

    def _start(self, program, options, before=""):
        code = f"{before}\nfrom distributed.cli.{program} import main; main()"
        command = [sys.executable, "-c", code, *options.split()]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)}
        self.started.append(subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL))
        return self.started[-1]

    def close(self):
        for process in self.started:
            process.kill()
            process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture
def cluster(tmp_path_factory):
    with closing(Processes(tmp_path_factory.mktemp("cluster"))) as processes:
        yield processes


def samples(path):
    with h5py.File(path) as file:
        return file["x"][:].tobytes() + file["phi"][:].tobytes()


@pytest.mark.slow
def test_commands_give_the_same_bits_wherever_they_run(run, cluster):
    # The first task to read samples kills its worker, so the analysis on the cluster also loses one in mid-run.
    fatal = """if True:
        import os, qhtcli.files.samples as samples
        read = samples.SampleFile.blocks
        def blocks(*arguments):
            try:
                os.mkdir("killed")
            except FileExistsError:
                return read(*arguments)
            os.kill(os.getpid(), 9)
        samples.SampleFile.blocks = blocks
    """
    cluster.add_workers(2, fatal.rstrip())
    commands = [
        "simulate cat:alpha=1+0.5j -n 3e5 --seed 1 -o samples.h5",
        "optimize samples.h5 --dim 8 -o best.h5",
        "reconstruct samples.h5 --method maxlik --dim 8 --bootstrap 12 -o fit.h5",
        "simulate coherent:alpha=0.5j --heterodyne -n 2e5 --seed 1 -o shots.h5",
        "reconstruct shots.h5 --method maxlik --dim 5 --bootstrap 6 -o plane.h5",
    ]
    outcomes = []
    for place in (["--jobs", 1], ["--jobs", 3], ["--scheduler", cluster.address]):
        assert [run(*command.split(), *place).exit_code for command in commands] == [0] * len(commands)
        report = json.loads(run("report", "best.h5", "fit.h5", "plane.h5", "--format", "json").stdout)
        numbers = [{key: result[key] for key in ("rho", "observables")} for result in report["results"]]
        outcomes.append((samples("samples.h5"), numbers))
    assert (cluster.folder / "killed").exists()
    assert [outcome == outcomes[0] for outcome in outcomes] == [True] * 3


@pytest.mark.slow
def test_losing_a_worker_changes_nothing_and_losing_more_is_an_error(cluster, monkeypatch):
    first, second = cluster.add_workers(2)
    monkeypatch.setattr(cluster_module, "REPLACE_SECONDS", 0.2)
    job = Cat(1 + 0.5j), 1_500_000, None, 0.9, 1
    with open_runner(None, cluster.address, seconds=0) as runner:
        for index, (here, there) in enumerate(zip(simulate_blocks(*job), simulate_blocks(*job, runner), strict=True)):
            assert np.array_equal(here, there)
            if index == 3:
                first.kill()
        with pytest.raises(OptionError, match="'north' is not an angle"):
            list(runner.map(parse_angle, ["1", "north"]))
        results = runner.map(str, range(100))
        assert next(results) == "0"
        second.kill()
        with pytest.raises(QhtError, match="has had no worker"):
            list(results)
        cluster.scheduler.kill()
        with pytest.raises(QhtError, match="was lost"):
            list(runner.map(str, range(100)))


@pytest.mark.slow
def test_unfit_workers_are_refused(run, cluster, tmp_path):
    def refusal(*paths):
        with pytest.raises(QhtError) as caught, open_runner(None, cluster.address, seconds=0, paths=paths):
            pass
        return str(caught.value)

    # This worker's file system has nothing where ours has "hidden", and another file in place of "other".
    (tmp_path / "hidden").write_text("samples")
    (tmp_path / "other").write_text("other samples")
    (tmp_path / "theirs").write_text("their samples")
    view = {str(tmp_path / "hidden"): str(tmp_path / "absent"), str(tmp_path / "other"): str(tmp_path / "theirs")}
    cluster.add_workers(
        1, f"import builtins, io; builtins.open = lambda p, *a, **k: io.open({view}.get(p, p), *a, **k)"
    )
    assert f"cannot see {tmp_path / 'hidden'} (No such file" in refusal("hidden")
    assert "another file has that name" in refusal("other")

    with open_runner(None, cluster.address, seconds=0) as runner:
        cluster.started[-1].kill()
        (latecomer,) = cluster.add_workers(1, "import qhtcli; qhtcli.__version__ = '0.0.1'")
        with pytest.raises(QhtError, match=r"has qhtcli 0\.0\.1"):
            list(runner.map(str, range(4)))
    result = run("simulate", "vacuum", "-o", "a.h5", "--scheduler", cluster.address)
    assert (result.exit_code, os.path.exists("a.h5")) == (1, False)
    assert "has qhtcli 0.0.1" in result.stderr

    latecomer.kill()
    cluster.add_workers(1, "import sys; sys.modules['qhtcli'] = None")
    assert "cannot import qhtcli" in refusal()


def test_an_unreachable_scheduler(run, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        result = run("simulate", "vacuum", "-o", "a.h5", "--scheduler", address)
    assert (result.exit_code, os.listdir()) == (1, [])
    assert f"cannot reach a Dask scheduler at {address}" in result.stderr


@pytest.mark.parametrize(
    "address", ["", "tcp://", "tcp://127.0.0.1:port", "tcp://127.0.0.1:99999", "post://127.0.0.1:1"]
)
def test_a_malformed_address(run, address):
    result = run("simulate", "vacuum", "-o", "a.h5", "--scheduler", address)
    assert result.exit_code == 2
    assert "tcp://HOST:PORT" in result.stderr


def test_the_missing_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "qhtcli.parallel.cluster")
    result = run("simulate", "vacuum", "-o", "a.h5", "--scheduler", "unused")
    assert result.exit_code == 1
    assert "qhtcli[cluster]" in result.stderr
