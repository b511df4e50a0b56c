"""The command `cdm-smc`. It parses flags, calls the other folders, and prints.

`commands.py` declares the subcommands. Each imports its work when it runs, so that `--help` is quick: `detect.py`,
`segments.py` or `studies.py`. `serve.py` has its subcommand whole. This file turns their errors into messages and exit
statuses.

`detect.py` makes a `Job` of the flags (`job.py`), and runs it on `one_source.py` or on `many_files.py`. Alarms go to
`console.py`, and the other results to `closing.py`, `csv_output.py` and `pictures.py`. `terminal.py` does all printing.
"""

import logging
import sys
import traceback
from typing import Any

import click

from cdm_smc import __version__
from cdm_smc.cli.commands import check, compare, detect, fit, models, segments
from cdm_smc.cli.serve import serve
from cdm_smc.cli.terminal import BAD_INPUT, CRASH, USER_ERRORS, say
from cdm_smc.support.errors import cause


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        logger, handler = logging.getLogger("cdm_smc"), logging.StreamHandler()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            ctx.exit(130)
        except USER_ERRORS as error:
            say(f"Error: {cause(error)}", error=True)
            ctx.exit(BAD_INPUT)
        except Exception:
            for line in traceback.format_exc().splitlines():
                say(line, error=True)
            say(
                "Error: the run crashed. Unless your own model's code is at fault, this is a bug in cdm-smc.",
                error=True,
            )
            ctx.exit(CRASH)
        finally:
            logger.removeHandler(handler)


@click.group(
    cls=_Group,
    commands=[detect, segments, serve, fit, compare, check, models],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cdm-smc")
def main() -> None:
    """Say online that a gradual change has started or ended: of which kind, since when, and how fast.

    Start with: cdm-smc detect data.csv --plot out.png
    """
