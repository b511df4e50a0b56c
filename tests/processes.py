"""The command in a process of its own, for tests of signals, kills and closed pipes."""

import os
import subprocess
import sys

import cdm_smc.cli.detect  # noqa: F401 - so that a copy of this process has it already
from cdm_smc.__main__ import start as run_command


def start(*flags):
    """Start `detect --json` with pipes. On Linux it runs in a copy of this process, which saves its imports."""
    arguments = ["detect", "--json", *flags]

    def run_instead_of_exec():
        os.closerange(3, 4096)  # That lets Popen return, as after an exec.
        sys.stdin, sys.stdout, sys.stderr = (open(number, mode) for number, mode in enumerate("rww"))
        sys.argv[1:] = arguments
        try:
            run_command()
        except SystemExit as end:
            os._exit(end.code or 0)
        os._exit(99)

    options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    if sys.platform == "linux":
        options |= {"preexec_fn": run_instead_of_exec, "restore_signals": False}
    return subprocess.Popen([sys.executable, "-m", "cdm_smc", *arguments], text=True, **options)
