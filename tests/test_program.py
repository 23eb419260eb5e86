"""Real executables as black boxes."""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest

from pyomo_trfd.errors import BlackBoxError
from pyomo_trfd.programs import program
from pyomo_trfd.programs.program import Program

ECHO = "import sys; print(open(sys.argv[-1]).read())"
# Starts a child in a session of its own, writes both ids to the file sys.argv[1], and hangs.
HANG_WITH_CHILD = """
import os, subprocess, sys, time
sleep = [sys.executable, "-c", "import time; time.sleep(99)"]
child = subprocess.Popen(sleep, start_new_session=True)
with open(sys.argv[1], "a") as file:
    print(os.getpid(), child.pid, file=file)
time.sleep(99)
"""


def python(code, *arguments, **options):
    return Program([sys.executable, "-c", code, *arguments], **options)


def alive(pids):
    def is_alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in pids if is_alive(pid)]


def pids_in(path):
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def wait_until(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.005)


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """Where the runs make their folders."""
    folders = tmp_path / "with space"
    folders.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folders))
    monkeypatch.chdir(tmp_path)
    return folders


def test_inputs_go_and_come_back_at_full_precision(folders):
    x = np.random.default_rng(0).normal(size=5) * 1e-200
    assert python(ECHO)(x, 1 / 3).tolist() == [*x, 1 / 3]
    assert not list(folders.iterdir())


def test_no_shell_touches_the_arguments():
    words = ["$HOME", "a b; c", "*", "", "--x=", "x" * 5000]
    show = python("import sys; print(sys.argv[1:-1])", *words, read=lambda _, out: [out.strip()])
    assert show(1.0) == [str(words)]


def test_write_and_read_replace_the_protocol():
    def write(folder, x, material):
        (folder / "deck").write_text(f"{x[0]} {len(material)}")

    code = "import shutil, sys; shutil.copy('deck', sys.argv[-1]); print('done')"
    copy = python(code, "{folder}/out", write=write, read=lambda f, _: (f / "out").read_bytes())
    assert copy(np.array([1.5]), "steel").tolist() == [1.5, 5]


def test_paths_keep_their_meaning(monkeypatch, folders):
    Path("sim.py").write_text(
        "import sys\nfor a in sys.argv[1:]: print(open(a.removeprefix('--mesh=')).read())"
    )
    Path("mesh").write_text("1")
    Path("deck").write_text("the template")
    simulator = Program(
        [sys.executable, "sim.py", "mesh", "--mesh=mesh", Path("mesh"), "deck"],
        write=lambda folder, x: (folder / "deck").write_text(str(x)),
    )
    monkeypatch.chdir(folders)
    assert simulator(2.0).tolist() == [1, 1, 1, 2]


def test_output_in_utf_16_is_read():
    code = r"import sys; sys.stdout.buffer.write('1.0D+03\r\n****\r\n'.encode('utf-16'))"
    np.testing.assert_array_equal(python(code)(0.0), [1000, np.nan])


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("import sys; print('x' * 99999, 'bad mesh', file=sys.stderr); exit(3)", {}, "3.*bad mesh"),
        ("print('1,5')", {}, "decimal comma"),
        ("print('Welcome!')", {}, "line 1 has 'Welcome!'"),
        ("input()", {}, "EOFError"),
        ("pass", {}, "no numbers"),
        ("pass", {"read": lambda folder, _: (folder / "out").read_text()}, "FileNotFoundError"),
        ("while True: print('1 ' * 999)", {}, "printed more than 1 MiB"),
    ],
)
def test_a_failure_gives_its_cause_and_keeps_the_folder(
    code, options, message, folders, monkeypatch
):
    monkeypatch.setattr(program, "MAX_FILE_BYTES", 2**20)
    with pytest.raises(BlackBoxError, match=f"(?s){message}") as caught:
        python(code, **options)(0.25)
    (folder,) = folders.iterdir()
    assert str(folder) in str(caught.value)
    assert len(str(caught.value)) < 2000
    assert (folder / "trfd-input.txt").read_text() == "0.25\n"


def test_other_exit_codes_may_mean_success():
    assert python("print(1.5); exit(2)", exit_codes=(0, 2))(1.0).tolist() == [1.5]
    with pytest.raises(BlackBoxError, match="code 2, but gave no numbers"):
        python("exit(2)", exit_codes=2)(1.0)
    with pytest.raises(BlackBoxError, match=r"exited with code 0\."):
        python("print(1.5)", exit_codes=[2])(1.0)


def test_what_is_read_only_is_removed_too(tmp_path, folders, monkeypatch):
    def unlink(name, dir_fd=None, unlink=os.unlink):  # as for a user who is not root
        if dir_fd is not None and not os.fstat(dir_fd).st_mode & 0o200:
            raise PermissionError(name)
        unlink(name, dir_fd=dir_fd)

    def write(folder, x):
        (folder / "a/b").mkdir(parents=True)
        (folder / "a/b/result").touch(0o400)
        (folder / "a/link").symlink_to(tmp_path / "library")
        for locked in ("a/b", "a"):
            (folder / locked).chmod(0o500)

    (tmp_path / "library").mkdir(0o500)
    monkeypatch.setattr(os, "unlink", unlink)
    python("import os; os.chmod('.', 0o500); print(1)", write=write)(0.0)
    assert not list(folders.iterdir())
    assert (tmp_path / "library").stat().st_mode & 0o777 == 0o500


def test_a_time_out_ends_the_whole_tree(tmp_path):
    with pytest.raises(BlackBoxError, match="timeout = 2 s"):
        python(HANG_WITH_CHILD, tmp_path / "pids", timeout=2)(0.0)
    assert len(pids_in(tmp_path / "pids")) == 2
    assert not alive(pids_in(tmp_path / "pids"))


def test_ctrl_c_ends_the_whole_tree(tmp_path, folders):
    interrupt = "import os, signal; os.kill(os.getppid(), signal.SIGINT); time.sleep(99)"
    code = HANG_WITH_CHILD.replace("\ntime.sleep(99)", f"\n{interrupt}")
    with pytest.raises(KeyboardInterrupt):
        python(code, tmp_path / "pids")(0.0)
    assert not alive(pids_in(tmp_path / "pids"))
    assert not list(folders.iterdir())


def test_a_child_left_behind_neither_blocks_nor_survives():
    sleep = [sys.executable, "-c", "import time; time.sleep(99)"]
    (pid,) = python(f"import subprocess; print(subprocess.Popen({sleep!r}).pid)")(0.0)
    wait_until(lambda: not alive([int(pid)]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"command": "no-such-simulator"}, "neither on the PATH"),
        ({"command": "simulator --fast"}, "as a list"),
        ({"command": [__file__]}, "interpreter first"),
        ({"command": []}, "list of strings"),
        ({"command": [sys.executable, 3]}, "list of strings"),
        ({"command": sys.executable, "timeout": 0}, "positive"),
        *(({"command": sys.executable, "exit_codes": c}, "whole") for c in [(), "0", [True], None]),
        ({"command": sys.executable, "read": "out.txt"}, "read must be a function"),
    ],
)
def test_mistakes_are_caught_before_any_run(arguments, message):
    with pytest.raises(ValueError, match=message):
        Program(**arguments)


@pytest.mark.parametrize(
    ("piece", "count"), [("step 12 of 99 dt 0.5 ok\n", 80_000), ("12 0.5 ", 20_000)]
)
def test_refusing_a_long_log_takes_little_memory(piece, count):
    talkative = python(f"print({piece!r} * {count}, 'done')")
    tracemalloc.start()
    try:
        with pytest.raises(BlackBoxError, match="not a number"):
            talkative(0.0)
        _, most = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert most < 10 * len(piece) * count
