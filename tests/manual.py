"""Runs the manual's examples as a user would type them, and compares what they print with what the page shows.

The blocks of a page run in order, in one new folder. It has `data.csv` from `examples/demo_data.py`, and copies of
`examples/` and `models/`. Files and Python names last from block to block; shell variables and `cd` last for one block.

A block's language says what is done with it:

    python    It is run.
    pycon     Each `>>> statement` is run, and the lines below it are its output.
    sh        Bash runs it, and every command must succeed. Pipes, redirection, loops and here-documents all work.
    console   Bash runs each `$ command`. The lines below it are its standard output and standard error, as a terminal
              of 100 columns shows them. A command goes on after a final backslash or pipe, and to the end of a
              here-document. It must succeed, unless the output shown has "Error:" or the next command looks at `$?`.
    text      Directly below a `python` or `sh` block, with no sentence between, it is what that block prints. (So is
              `json` or `csv`.) Elsewhere it is a formula or other plain text, and must not look like a command.

In output, `...` stands for any text, or alone on a line for any lines. Spaces at the end of a line do not count.

A comment on the line above a block, which readers do not see, changes that:

    <!-- file: watch.toml -->                     The block is written to this file.
    <!-- output -->                               It is what the last `python` or `sh` block printed.
    <!-- tested in tests/x.py::test_name -->      It cannot run here. This test, or a file such as `.ci/run`, has it.

Any other block, such as one with no language or a `toml` block with no comment, fails the tests.

`tail -f` stops at the end of the file. A new process costs seconds, so `cdm-smc` hands its arguments and its pipes to
this process, which runs the command. `python` is a new process, and so is `cdm-smc` in a block that has `&`, `timeout`,
`export` or `NAME=value cdm-smc`. Prefer a `python` block to make a file.

To try one page: `pytest tests/docs/test_docs.py -k streams.md`. As a script, this file runs all pages on the package
that is installed. It does not compare the output then, since digits may differ with the versions of the libraries.
"""

import doctest
import fcntl
import io
import json
import os
import pty
import re
import runpy
import shlex
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import tty
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from cdm_smc.cli import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: A block of shell commands that has not ended after this many seconds is killed.
PATIENCE = 300

FENCE = re.compile(
    r"^(?: *<!-- *(?P<mark>(?:file:|output|tested in)[^\n]*?) *-->\n+)?"
    r"(?P<indent> *)(?P<fence>```+|~~~+) *(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *(?P=fence) *$",
    re.DOTALL | re.MULTILINE,
)
COMMAND = re.compile(
    r"""^\$ ((?:[^\n]*[\\|]\n)*(?:[^\n]*<<-? *['"]?(\w+)[^\n]*\n(?:[^\n]*\n)*?\2\n|[^\n]*\n))((?:(?!\$ )[^\n]*\n)*)""",
    re.MULTILINE,
)
LOOKS_LIKE_CODE = re.compile(r"^(\$ |>>> |import |(cdm-smc|python3?|pip|make|curl|tail) )|\| *cdm-smc ", re.MULTILINE)
NEEDS_A_PROCESS = re.compile(r"(?<![&>])&(?![&>])\s|\btimeout |\bexport |\w=\S* +cdm-smc ")
#: Whether this is printed depends on what has run before.
COMPILING = re.compile(r"^Compiling .*\n", re.MULTILINE)

#: `cdm-smc`, as the shell finds it. It sends its arguments and its three streams, and waits for the exit status.
CLIENT = """
import json, os, socket, sys
answer, answering = os.pipe()
request = json.dumps([os.getcwd(), sys.argv[2:]]).encode()
socket.send_fds(socket.socket(fileno=int(sys.argv[1])), [request], [0, 1, 2, answering])
os.close(answering)
sys.exit(os.read(answer, 1)[0])
"""
TAIL = 'for word; do shift; case $word in -f|-F) ;; *) set -- "$@" "$word";; esac; done; exec {} "$@"'


@dataclass
class Block:
    """A fenced block. Its `mark` is the text of the comment above it."""

    line: int
    language: str
    code: str
    mark: str


class Screen:
    """A context in which `file` writes to a terminal. Afterwards `text` is what it shows, without progress bars."""

    def __init__(self, columns=100):
        self._screen, device = pty.openpty()
        tty.setraw(device)
        fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
        self.file, self._chunks = open(device, "w", encoding="utf-8"), []
        self._reader = threading.Thread(target=self._read, daemon=True)

    def __enter__(self):
        self._reader.start()
        return self

    def __exit__(self, *error):
        self.file.close()
        self._reader.join(10)
        os.close(self._screen)
        self.text = re.sub(r"(?m)^.*\r(?!\n)", "", b"".join(self._chunks).decode())

    def _read(self):
        with suppress(OSError):  # Linux ends with an error once the last writer has gone.
            while chunk := os.read(self._screen, 4096):
                self._chunks.append(chunk)


def blocks(text):
    found, end = [], 0
    for match in FENCE.finditer(text):
        code = re.sub(f"(?m)^{match['indent']}", "", match["code"])
        block = Block(text.count("\n", 0, match.start("fence")) + 1, match["language"], code, match["mark"] or "")
        is_below_code = found and found[-1].language in ("python", "sh") and not text[end : match.start()].strip()
        if is_below_code and not (found[-1].mark or block.mark) and block.language in ("text", "json", "csv"):
            block.mark = "output"
        found.append(block)
        end = match.end()
    return found


def escapes(text):
    """Say of each block that would be neither run nor tested elsewhere where it is, and what is wrong."""
    for block in blocks(text):
        if block.mark.startswith("tested in"):
            path, _, name = block.mark.removeprefix("tested in").strip().partition("::")
            if not (ROOT / path).is_file() or (name and f"def {name}(" not in (ROOT / path).read_text("utf-8")):
                yield f"line {block.line}: there is no such test: {block.mark}"
        elif block.mark:
            continue
        elif block.language not in ("python", "pycon", "sh", "console", "text"):
            yield f"line {block.line}: a block in the language {block.language!r} is not run; see tests/manual.py"
        elif block.language == "text" and LOOKS_LIKE_CODE.search(block.code):
            yield f"line {block.line}: a text block has a command, which is not run"
        elif block.language == "console" and not block.code.startswith("$ "):
            yield f"line {block.line}: a console block must start with '$ '"


def run_examples(text, compare=True):
    """Run the blocks of a page in the current folder. An `AssertionError` lists all output that differs."""
    with open("data.csv", "w", encoding="utf-8", newline="") as file, redirect_stdout(file):
        runpy.run_path(str(ROOT / "examples/demo_data.py"), run_name="__main__")
    for folder in ("examples", "models"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__", "state"))
    names, printed, differences = {"__name__": "__main__"}, "", []

    def expect(shown, printed):
        if compare and not matches(shown, printed):
            differences.append(f"The block at line {block.line} shows\n{shown}but the output is\n{printed}")

    for block in blocks(text):
        if block.mark.startswith("file:"):
            Path(block.mark.removeprefix("file:").strip()).write_text(block.code, encoding="utf-8")
        elif block.mark == "output":
            expect(block.code, printed)
        elif block.mark:
            continue
        elif block.language == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(compile("\n" * block.line + block.code, "<the page>", "exec"), names)
            printed = output.getvalue()
        elif block.language == "pycon":
            for example in doctest.DocTestParser().get_examples(block.code):
                with redirect_stdout(io.StringIO()) as output, mock.patch("sys.displayhook", sys.__displayhook__):
                    exec(compile(example.source, f"<the block at line {block.line}>", "single"), names)
                expect(example.want, output.getvalue())
        elif block.language == "sh":
            status, printed = bash("set -e -o pipefail\n" + block.code)
            assert status == 0, f"The block at line {block.line} ended with status {status}:\n{printed}"
        elif block.language == "console":
            for shown, output in session(block):
                expect(shown, output)
    assert not differences, "\n".join(differences)


def matches(shown, printed):
    shown, printed = ("".join(f"{line.rstrip()}\n" for line in text.rstrip().splitlines()) for text in (shown, printed))
    lines = (
        r"(?:.*\n)*?" if line.strip() == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown.splitlines()
    )
    return re.fullmatch("".join(lines), printed) is not None


def session(block):
    """Run a console block. For each command, yield the output that is shown and the output that it gave."""
    steps = [(typed, shown) for typed, _, shown in COMMAND.findall(block.code)]
    # After each command comes its status between two NULs, and `$?` is put back for the next.
    _, output = bash("".join(f"{typed}_s=$?; printf '\\0%d\\0' $_s; (exit $_s)\n" for typed, _ in steps))
    parts = output.split("\0")
    assert len(parts) == 2 * len(steps) + 1, f"The block at line {block.line} did not run to its end:\n{parts[-1]}"
    following = [typed for typed, _ in steps[1:]] + [""]
    for (typed, shown), after, printed, status in zip(steps, following, parts[:-1:2], parts[1::2], strict=True):
        may_fail = "Error:" in shown or "$?" in after
        assert status == "0" or may_fail, f"At line {block.line}, {typed}ended with status {status}:\n{printed}"
        yield shown, printed


def bash(script):
    """Run a script, and serve its calls of `cdm-smc`. Return its status, and all that it printed."""
    ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    with Screen() as screen, ours, theirs, tempfile.TemporaryDirectory() as folder:
        python = shlex.quote(sys.executable)
        how = "-m cdm_smc" if NEEDS_A_PROCESS.search(script) else f"-I -S -c {shlex.quote(CLIENT)} {theirs.fileno()}"
        programs = dict.fromkeys(("python", "python3"), f'exec {python} "$@"')
        programs |= {"cdm-smc": f'exec {python} {how} "$@"', "tail": TAIL.format(shutil.which("tail"))}
        for name, line in programs.items():
            Path(folder, name).write_text(f"#!/bin/sh\n{line}\n", encoding="utf-8")
            Path(folder, name).chmod(0o700)
        with mock.patch.dict(os.environ, COLUMNS="100"):
            shell = subprocess.Popen(
                ["bash", "-c", script],
                stdin=subprocess.DEVNULL,
                stdout=screen.file,
                stderr=screen.file,
                env=os.environ | {"PATH": folder + os.pathsep + os.environ["PATH"]},
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
            ours.settimeout(0.01)
            with killed_at_last(shell):
                while shell.poll() is None:
                    with suppress(TimeoutError):
                        request, descriptors, _, _ = socket.recv_fds(ours, 1 << 16, 4)
                        serve(*json.loads(request), descriptors)
    return shell.returncode, COMPILING.sub("", screen.text)


@contextmanager
def killed_at_last(shell):
    """End the shell and all that it has started, when the context ends or our patience does."""

    def kill():
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(shell.pid, signal.SIGKILL)

    timer = threading.Timer(PATIENCE, kill)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        kill()
        shell.wait()


def serve(folder, arguments, descriptors):
    """Run the command in this process, on the streams of the client, and send the client its status."""
    with ExitStack() as stack:
        stdin, stdout, stderr, answer = (
            stack.enter_context(open(number, mode, encoding="utf-8", buffering=1))
            for number, mode in zip(descriptors, "rwww", strict=True)
        )
        for context in (
            inside(folder),
            mock.patch("sys.stdin", stdin),
            redirect_stdout(stdout),
            redirect_stderr(stderr),
        ):
            stack.enter_context(context)
        try:
            main(arguments, prog_name="cdm-smc")
        except SystemExit as end:
            answer.buffer.write(bytes([end.code or 0]))


@contextmanager
def inside(folder):
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


if __name__ == "__main__":
    for page in PAGES:
        print(page.name, file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder, inside(folder):
            run_examples(page.read_text(encoding="utf-8"), compare=False)
