import gc
import sys

from cdm_smc.cli import main
from cdm_smc.cli.terminal import BAD_INPUT


def start() -> None:
    """Run the command. Looking for garbage among the imports, and at the exit, would take a fifth of a run."""
    gc.set_threshold(200_000)
    try:
        main(prog_name="cdm-smc")
    except OSError:  # click could not print what was wrong with the flags.
        sys.exit(BAD_INPUT)
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
