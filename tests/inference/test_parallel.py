import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
import pytest
from cases import ROOT, down, histogram, nile
from distributed import Client, LocalCluster

from tohm_models import densities as d


def with_lambda():
    return histogram(background=d.Custom(lambda y, rate: -rate * y, start={"rate": 1}))


def answers(**options):
    options |= {"rng": 3, "grid": 6}
    return [
        with_lambda().null_tail(16, method="bootstrap", n_sims=800, **options).to_numpy().tolist(),
        down().tohm_test(method="upcrossings", **options).log_pvalue,
        nile().tohm_test(**options).functionals.to_numpy().tolist(),
    ]


@pytest.fixture(scope="module")
def serial():
    return answers()


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_one_seed_gives_one_result(serial, backend):
    with joblib.parallel_config(backend=backend):
        assert answers(n_jobs=2) == serial


@pytest.mark.slow
def test_a_dask_cluster_even_when_a_worker_is_lost(serial):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 60,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert answers(n_jobs=-1) == serial
        victim, busy = next(iter(client.run(os.getpid).items())), threading.Event()

        def kill_when_busy():
            while not busy.is_set():
                if cluster.scheduler.workers[victim[0]].processing:
                    os.kill(victim[1], signal.SIGKILL)
                    busy.set()
                time.sleep(0.005)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        survived = with_lambda().simulate_null(600, grid=6, rng=0, n_jobs=-1)
        assert busy.is_set()
    assert survived.equals(with_lambda().simulate_null(600, grid=6, rng=0))


def test_silent_unless_asked_and_the_global_state_is_untouched(capsys):
    state = pickle.dumps(np.random.mtrand._rand)
    first, second = (down().simulate_null(3, grid=5) for _ in range(2))
    assert pickle.dumps(np.random.mtrand._rand) == state and not first.equals(second)
    assert capsys.readouterr() == ("", "")
    down().tohm_test(grid=5, method="upcrossings", progress=True)
    assert "/500" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_a_terminal_shows_a_bar_and_ctrl_c_stops_the_run(n_jobs):
    import pty
    import termios

    terminal, child = pty.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(child, (24, 80))
    script = (
        "import signal, cases; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"cases.down().tohm_test(method='upcrossings', n_sims=10**8, n_jobs={n_jobs})"
    )
    run = subprocess.Popen(
        [sys.executable, "-c", script],
        stderr=child,
        cwd=ROOT / "tests" / "support",
        env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"},
    )
    os.close(child)
    try:
        shown = b""
        while b"sample" not in shown:
            shown += os.read(terminal, 1000)
        run.send_signal(signal.SIGINT)
        assert run.wait(timeout=60) == -signal.SIGINT  # the whole run would take hours
    finally:
        run.kill()
        os.close(terminal)


def test_parallel_config_sets_the_workers_unless_the_call_does():
    asked = []

    class Recording(joblib.parallel.ThreadingBackend):
        def configure(self, n_jobs=1, *arguments, **options):
            asked.append(n_jobs)
            return super().configure(n_jobs, *arguments, **options)

    with joblib.parallel_config(backend=Recording(), n_jobs=3):
        down().tohm_test(grid=5, method="upcrossings", rng=0)
        assert set(asked) == {3}
        down().simulate_null(3, grid=5, rng=0, n_jobs=2)
        assert asked[-1] == 2
