import io
import os
import subprocess
import sys
import warnings

import pytest

from clmfort import CLMError, __version__, _kernels
from clmfort._extras import MissingExtraError
from clmfort.cli import COMMANDS, main


def python(*words, **options):
    options.setdefault("stdout", subprocess.PIPE)
    return subprocess.run([sys.executable, *words], stderr=subprocess.PIPE, text=True, **options)


def test_version_names_the_kernels(clmfort):
    assert clmfort("--version") == (0, f"clmfort {__version__} ({_kernels.VARIANT} kernels)\n", "")


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_every_help_has_examples(clmfort, command):
    status, out, _ = clmfort(*command, "--help")
    assert status == 0
    assert "clmfort " in out.partition("examples:\n")[2]


@pytest.mark.parametrize("words", [[], ["nonsense"], ["--nonsense"], ["replay"]], ids=str)
def test_a_wrong_command_gets_the_usage(clmfort, words):
    status, out, err = clmfort(*words)
    assert (status, out) == (2, "")
    assert err.startswith("usage: clmfort")


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (CLMError("bad"), 2, "clmfort: error: bad\n"),
        (MissingExtraError("install it"), 2, "clmfort: error: install it\n"),
        (
            PermissionError(13, "Permission denied", "a"),
            2,
            "clmfort: error: a: Permission denied\n",
        ),
        (MemoryError(), 2, "clmfort: error: not enough memory.\n"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_end_in_one_line_at_most(clmfort, monkeypatch, error, status, message):
    def fail(arguments):
        raise error

    monkeypatch.setattr("clmfort.cli.verify.run", fail)
    assert clmfort("verify") == (status, "", message)


def test_warnings_are_plain_lines_and_any_text_can_be_printed(clmfort, monkeypatch):
    def run(arguments):
        warnings.warn("take care", stacklevel=1)
        print("σ")
        return 0

    monkeypatch.setattr("clmfort.cli.verify.run", run)
    assert clmfort("verify") == (0, "σ\n", "clmfort: warning: take care\n")
    for encoding in ["ascii", "cp1252"]:
        monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        assert main(["verify"]) == 0
        assert sys.stdout.buffer.getvalue().strip() == rb"\u03c3"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = python("-m", "clmfort", "replay", "--sample", stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


def test_replay_imports_only_what_it_needs():
    code = "import sys, clmfort.cli as c; c.main(['replay', '--sample']); print(*sys.modules)"
    modules = set(python("-c", code, check=True).stdout.splitlines()[-1].split())
    unwanted = {"pandas", "pyarrow", "formulaic", "scipy.stats", "tomllib", "clmfort.proc"}
    assert "clmfort.cli.replay" in modules
    assert not modules & (
        unwanted | {f"clmfort.cli.{name}" for name in COMMANDS if name != "replay"}
    )
