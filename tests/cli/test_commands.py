"""What a new user meets: help, init, the terminal, the wheel and the commands in the manual."""

import os
import re
import shlex
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest

import pclpv
from pclpv.cli import main, pulse, terminal
from tests.support import PAPER, ROOT, SPECS, spec_of


@pytest.mark.parametrize("command", [(), *((name,) for name in main.commands)], ids=str)
def test_every_help_has_an_example(cli, command):
    assert re.search(rf"Examples?:\n +pclpv {' '.join(command)}", cli(*command, "--help").out)


def imported_by(*args, cwd):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "pclpv", *args], cwd=cwd, capture_output=True, text=True, check=True
    )
    return {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_commands_import_only_what_they_need(tmp_path):
    assert not {"numpy", "rich", "yaml"} & imported_by("--help", cwd=tmp_path)
    loaded = imported_by("synth", PAPER, cwd=tmp_path)
    assert "sympy" in loaded and not {"matplotlib", "picos", "scipy.integrate", "scipy.stats"} & loaded


def test_init_writes_examples_and_never_overwrites(cli, tmp_path):
    for path in SPECS.glob("*.yaml"):
        assert cli("init", path.stem).status == 0 and path.stem in cli("init", "--list").out
        assert pclpv.load_spec(path.name).name == path.stem
    (tmp_path / "plant.yaml").write_text("mine")
    assert cli("init").status == 1 and (tmp_path / "plant.yaml").read_text() == "mine"
    assert "Did you mean 'missile'" in cli("init", "misile").err


def test_json_has_the_promised_keys(cli):
    run = cli("synth", PAPER, "--json")
    (row,) = run.rows
    promised = (
        "name method order status verdict witness objective expected_cost riccati_floor worst_abscissa seconds output"
    )
    assert set(promised.split()) <= row.keys() and list(row["seconds"]) == ["assemble", "solve", "verify"]
    assert row["output"] == "out/van-der-pol" and run.err == ""


def test_output_respects_pipes_no_color_and_narrow_terminals(cli, write, monkeypatch):
    spec = write(spec_of([[1]], [1], name="[bold]x\x1b[31m", compare={"samples": [3]}))
    piped = cli("synth", spec).out
    assert "\x1b" not in piped and "[bold]x" in piped
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[1;32mproved" in cli("synth", spec).out
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "40")
    narrow = cli("compare", spec).out
    assert "\x1b" not in narrow and "…" not in narrow and max(map(len, narrow.splitlines())) <= 40 and "2.414" in narrow


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/pclpv/py.typed").exists()

    def python(*args):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *args], cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    assert str(tmp_path) in python("-c", "import pclpv; print(pclpv.__file__)")
    python("-m", "pclpv", "init", "short-period")
    assert "proved" in python("-m", "pclpv", "synth", "short-period.yaml")


MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^(pclpv init|pclpv \w+ \w+\.yaml|```python)", re.MULTILINE)


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.name)
def test_the_manuals_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], file


@pytest.mark.parametrize(
    "page", [page for page in MANUAL if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_the_manuals_commands_run(cli, tmp_path, page):
    """A block that opens with a comment naming a file is saved under that name; sh and python blocks are run."""
    ran, namespace = 0, {}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if named := re.match(r"(?:#|/\*) (\w+\.\w+)", text):
            Path(named[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(text, namespace)
            ran += 1
        elif language == "sh":
            for line in text.splitlines():
                program, *args = shlex.split(line, comments=True)
                if program not in ("make", "pip", "source"):  # installing is the test run's own first step
                    if program == "pclpv":
                        result = cli(*args)
                        assert result.status == 0 and "lies outside" not in result.out, line
                    else:
                        subprocess.run([program, *args], check=True)
                    ran += 1
    assert ran >= 2


def test_the_demos_commands_run(cli, tmp_path):
    recipe = subprocess.run(
        ["make", "--dry-run", "demo", f"PAPER={PAPER}"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    for line in re.findall(r"bin/pclpv (.*)", recipe.stdout):
        assert cli(*line.split()).status == 0
    assert {"design.json", "trace.png", "surrogate.png", "compare.png"} <= set(os.listdir(tmp_path / "out/van-der-pol"))


def test_a_stage_that_reports_nothing_still_shows_signs_of_life(monkeypatch, capsys):
    monkeypatch.setattr(pulse, "SECONDS", 0.001)

    def wait_for(words):
        shown = ""
        for _ in range(30_000):
            if re.search(rf"^{words}, \d+ s so far$", shown := shown + capsys.readouterr().err, re.MULTILINE):
                return
            time.sleep(0.001)
        pytest.fail(f"no line says {words}")

    def command():
        wait_for("working")
        with terminal.working("rig") as progress:
            progress("round 2")
            wait_for("rig: round 2")
        return 0

    assert terminal.guarded(command) == 0


def test_the_spinner_has_a_clock_and_shows_names_as_they_are(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "NO_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    with terminal.working("[/red]{rig}") as progress:
        progress("round 2")
    assert re.search(r"\[/red\]\{rig\}: round 2 \d:\d\d:\d\d", capsys.readouterr().err)


def test_a_new_design_names_every_file_that_came_from_the_old_one(cli, write, tmp_path):
    spec, folder = write({"name": "lag", "A": 1, "B": 1}), tmp_path / "out"
    cli("synth", spec, "-o", folder)
    cli("export", folder, "--to", "c")
    exported = [path.name for path in folder.glob("lag_*")]
    warning = cli("synth", spec, "-o", folder, "--set", "design.alpha=5").err
    assert "lag_controller_test.c" in exported and all(name in warning for name in exported)
