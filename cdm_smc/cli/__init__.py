"""The command `cdm-smc`. Each subcommand imports its work when it runs, so that `--help` is quick."""

import logging
import os
import sys
from typing import Any

import click

from cdm_smc import __version__
from cdm_smc.cli.commands import check, compare, detect, fit, models, segments
from cdm_smc.support.errors import Error, cause
from cdm_smc.support.text import printable


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("cdm_smc"), logging.StreamHandler()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # The reader has gone. Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            ctx.exit(130)
        except (Error, OSError, MemoryError) as error:
            click.echo(f"Error: {printable(cause(error))}", err=True)
            ctx.exit(2)
        finally:
            logger.removeHandler(handler)


@click.group(
    cls=_Group,
    commands=[detect, segments, fit, compare, check, models],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cdm-smc")
def main() -> None:
    """Say online that a gradual change has started or ended: of which kind, since when, and how fast.

    Start with: cdm-smc detect data.csv --plot out.png
    """
