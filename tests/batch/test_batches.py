import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

import pclpv
from pclpv.batch import sweep
from pclpv.batch.jobs import Job
from pclpv.batch.pool import run_locally
from tests.support import PAPER, column, read_csv, spec_of

ALPHAS = "design.alpha=" + ",".join(str(k / 10) for k in range(1, 41))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(*args, **options):
    return subprocess.Popen([sys.executable, "-m", *map(str, args)], text=True, **options)


def test_every_spec_is_a_row_and_the_worst_status_wins(cli, write, tmp_path):
    named = {"name": "../../=same"}
    paths = [
        write(spec_of([[1]], [1], **named), "a/plant.yaml"),
        write(spec_of([[2]], [1], **named), "b/plant.yaml"),
        write("A: [", "bad.yaml"),
        write(spec_of([[1]], [0]), "hopeless.yaml"),
        "absent.yaml",
    ]
    first = cli("synth", *paths, "-j", 2, "--json")
    assert first.status == 3 and [row["exit"] for row in first.rows] == [0, 0, 2, 3, 1]
    assert all(row["reason"] for row in first.rows[2:])
    folders = [tmp_path / row["output"] for row in first.rows[:2]]
    assert [folder.resolve().parent for folder in folders] == [tmp_path / "out"] * 2
    assert [pclpv.load(folder).objective for folder in folders] == pytest.approx([1 + 2**0.5, 2 + 5**0.5], rel=1e-6)

    write(spec_of([[3]], [1], **named), "b/plant.yaml")
    again = cli("synth", paths[3], paths[1], paths[0], "--json").rows
    assert [row["reused"] for row in again] == [True, False, True]
    assert [again[2]["output"], again[1]["output"]] == [row["output"] for row in first.rows[:2]]
    assert cli("synth", paths[1], "--json").rows[0]["output"] == again[1]["output"]


def test_a_sweep_covers_the_product_and_keeps_text_as_text(cli, tmp_path):
    varied = ["--vary", "design.alpha=0,1,-1", "--vary", "design.Q=1,[2, 3]", "--set", "name='=1+1'"]
    run = cli("sweep", PAPER, *varied, "-o", "o")
    rows = read_csv(tmp_path / "o/sweep.csv")
    assert run.status == 0 and [row["status"] for row in rows] == ["solved"] * 4 + ["failed"] * 2
    assert column(rows[:4:2], "objective") == pytest.approx([8.604747, 166.6162], rel=1e-5)
    assert (rows[1]["design.Q"], rows[4]["design.alpha"], rows[0]["name"]) == ("[2, 3]", "-1", "'=1+1")
    assert "at least 0" in rows[4]["reason"] and (tmp_path / "o/sweep.png").exists()
    (tmp_path / rows[0]["output"] / "gains.csv").unlink()
    assert [row["reused"] for row in cli("sweep", PAPER, *varied, "-o", "o", "--json").rows[:4]] == [
        False,
        True,
        True,
        True,
    ]


THIRTY = ",".join(map(str, range(1, 31)))


@pytest.mark.parametrize(
    ("key", "words"),
    [("design.alfa", "Did you mean 'alpha'"), ("simulate.duraton", "'duration'"), ("define.nu", "no formula uses")],
)
def test_a_misspelt_sweep_key_is_an_error_before_any_work(cli, monkeypatch, tmp_path, key, words):
    built, build = [], sweep.build_spec
    monkeypatch.setattr(sweep, "build_spec", lambda *args: built.append(args) or build(*args))
    varied = [f"design.alpha=-1,-2,{THIRTY}", f"design.order={THIRTY}", f"{key}={THIRTY}"]
    run = cli("sweep", PAPER, *(f"--vary={text}" for text in varied))
    assert run.status == 2 and words in run.err and len(built) < 300 and not list(tmp_path.iterdir())


def test_a_sweep_with_one_valid_combination_is_not_refused():
    assert sweep.Sweep(PAPER, [], ["parameters.rho.min=5,4,-1", "parameters.rho.max=-2,0,-3"]).count == 9
    laws = ["parameters.rho.distribution=uniform,normal", "parameters.rho.mean=0,1", "parameters.rho.std=1"]
    assert sweep.Sweep(PAPER, [], laws).count == 4


def test_a_sweep_has_a_limit(cli):
    run = cli("sweep", PAPER, *(f"--vary=design.{key}={THIRTY}" for key in ("alpha", "order", "Q", "R")))
    assert run.status == 2 and "810,000 combinations and the limit is 100,000" in run.err


def test_a_dead_worker_costs_one_job():
    spec = pclpv.load_spec(PAPER)

    def jobs():
        for number in range(3):
            if number == 1:
                (worker,) = multiprocessing.active_children()
                worker.kill()
            yield Job.of(spec, str(number))

    results = [result for _, result in run_locally(jobs(), 1)]
    assert [result.exit for result in results] == [5, 0, 0] and "died" in results[0].row["reason"]


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(cli, tmp_path, blow):
    def restore_interrupts():  # a background job inherits SIGINT as ignored
        signal.signal(signal.SIGINT, signal.default_int_handler)

    arguments = "sweep", PAPER, "--vary", ALPHAS, "-j", 1, "-o", "o"
    sweep = start("pclpv", *arguments, stderr=subprocess.PIPE, start_new_session=True, preexec_fn=restore_interrupts)
    wait_for(lambda: len(list(tmp_path.glob("o/*/design.json"))) >= 2)
    os.killpg(sweep.pid, blow)
    assert "Traceback" not in sweep.communicate()[1] and sweep.returncode in (130, -signal.SIGKILL)
    done = [pclpv.load(path).verdict for path in tmp_path.glob("o/*/design.json")]
    rows = cli(*arguments, "--json").rows
    assert set(done) == {"proved"} and sum(row["reused"] for row in rows) == len(done) < len(rows) == 40


def test_a_cluster_loses_no_row_when_a_worker_is_killed(tmp_path):
    (elsewhere := tmp_path / "cluster").mkdir()
    contact = elsewhere / "scheduler.json"
    with ExitStack() as stack:

        def daemon(*args):
            local = [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                "--scheduler-file",
                contact,
            ]
            process = stack.enter_context(start(*args, *local, cwd=elsewhere, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        daemon("distributed.cli.dask_scheduler", "--port", 0)
        wait_for(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        workers = [
            daemon("distributed.cli.dask_worker", "--no-nanny", "--nthreads", 1, "--local-directory", elsewhere)
            for _ in "ab"
        ]
        import distributed

        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
            client.run(exec, "import pclpv.batch.jobs")  # so that both are at work when one is killed
        sweep = start(
            "pclpv",
            "sweep",
            PAPER,
            "--vary",
            ALPHAS,
            "--scheduler",
            address,
            "-o",
            "o",
            cwd=tmp_path,
            stdout=subprocess.DEVNULL,
        )
        stack.callback(sweep.kill)
        wait_for(lambda: len(list(tmp_path.glob("o/*/design.json"))) >= 4)
        workers[0].kill()
        assert len(list(tmp_path.glob("o/*/design.json"))) < 40 and sweep.wait(120) == 0
    rows = read_csv(tmp_path / "o/sweep.csv")
    assert [row["verdict"] for row in rows] == ["proved"] * 40 and float(rows[9]["objective"]) == pytest.approx(
        166.6162, rel=1e-5
    )
    assert not list(elsewhere.rglob("design.json"))
