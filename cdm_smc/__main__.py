import gc

from cdm_smc.cli import main


def start() -> None:
    """The command as a process. Looking for garbage among the imports, and at the exit, would take a fifth of a run."""
    gc.set_threshold(200_000)
    try:
        main(prog_name="cdm-smc")
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
