import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.io

import pclpv
from pclpv.base.files import _draft_name, safe_name, write_files
from pclpv.export.matlab import export_mat
from tests.support import design_of, spec_of, uniform


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("locked", ["gains.csv", "lyapunov.csv", "design.json"])
def test_a_locked_file_leaves_the_old_design_whole(cli, write, tmp_path, monkeypatch, locked):
    spec, replace = write(spec_of([[1]], [1])), os.replace
    assert cli("synth", spec, "-o", "d").status == 0
    before = snapshot(tmp_path / "d")

    def as_on_windows(source, target):
        if locked in (Path(source).name, Path(target).name):
            raise PermissionError(errno.EACCES, "Permission denied", source, None, target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    run = cli("synth", spec, "-o", "d", "--set", "design.Q=5")
    assert run.status == 1 and f"d{os.sep}{locked}: Permission denied" in run.err and "close the file" in run.err
    assert snapshot(tmp_path / "d") == before


def test_a_folder_in_a_files_place_changes_nothing(tmp_path):
    write_files(tmp_path, {"a": "old"})
    (tmp_path / "c").mkdir()
    with pytest.raises(OSError) as caught:
        write_files(tmp_path, {"a": "new", "b": "new", "c": "new"})
    assert caught.value.filename == str(tmp_path / "c")
    assert sorted(os.listdir(tmp_path)) == ["a", "c"] and (tmp_path / "a").read_text() == "old"


def test_an_interrupt_between_two_files_undoes_the_first(tmp_path, monkeypatch):
    write_files(tmp_path, {"a": "old", "c": "old"})
    replace = os.replace

    def interrupted(source, target):
        replace(source, target)
        if target.name == "b":
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, dict.fromkeys("abc", "new"))
    assert snapshot(tmp_path) == {"a": b"old", "c": b"old"}


def test_a_full_disk_leaves_nothing_and_names_the_file(cli, tmp_path, monkeypatch):
    def full(path, _):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    run = cli("init", "missile", "-o", "new/deep")
    assert run.status == 1 and f"{Path('new/deep/missile.yaml')}: No space left on device. Free some" in run.err
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("text", "name"),
    [("aux.v2", "aux_.v2"), ("NUL", "NUL_"), ("com1.a.b", "com1_.a.b"), ("auxiliary", "auxiliary"), ("..", "design")],
)
def test_names_are_safe_on_windows(text, name):
    assert safe_name(text) == name


def test_an_ascii_locale_reads_and_writes_other_names(write, tmp_path):
    write("ρ,A1_1,B1_1\n0,1,1\n1,2,1\n", "données.csv")
    spec = write({"name": "Flügel", "parameters": {"ρ": uniform(0, 1)}, "table": "données.csv"}, "é.yaml")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    run = subprocess.run(
        [sys.executable, "-m", "pclpv", "synth", spec], cwd=tmp_path, env=ascii_only, capture_output=True
    )
    assert run.returncode == 0, run.stderr
    (folder,) = (tmp_path / "out").iterdir()
    assert pclpv.load(folder).spec.name == "Flügel"


def test_text_in_a_mat_file_has_one_unit_for_each_letter(tmp_path):
    """Octave reads as many units as the array has letters, and so would cut UTF-8 short."""
    design = design_of([[0, 1], ["ρ", 0]], [0, 1], {"ρ": uniform(0, 1)}, states=["höhe", "𝜔1"], design={"order": 0})
    (data,) = export_mat(design, 3).values()
    order = "le" if sys.byteorder == "little" else "be"
    assert "höhe".encode(f"utf-16-{order}") in data and "𝜔1".encode(f"utf-32-{order}") in data
    (tmp_path / "k.mat").write_bytes(data)
    loaded = scipy.io.loadmat(tmp_path / "k.mat", simplify_cells=True)
    assert (list(loaded["states"]), loaded["table_parameters"], loaded["verdict"]) == (["höhe", "𝜔1"], "ρ", "proved")


def test_the_drafts_of_a_killed_run_are_cleared_and_those_of_a_live_one_kept(tmp_path):
    kill = "import os, sys, pathlib, pclpv.base.files as f; os.replace = lambda *_: os._exit(9); "
    subprocess.run([sys.executable, "-c", kill + "f.write_files(pathlib.Path(sys.argv[1]), {'a': 'x'})", tmp_path])
    assert len(list(tmp_path.glob(".*.part"))) == 1
    kept = [_draft_name(), ".notes.part"]
    for name in kept:
        (tmp_path / name).touch()
    write_files(tmp_path, {"b": "y"})
    assert sorted(os.listdir(tmp_path)) == sorted([*kept, "b"])
