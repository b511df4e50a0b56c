"""Writes the tables of flags in `command.md` from the command's own help: `python docs/flag_tables.py`.

A comment in the page marks the place of each table. `<!-- flags of detect: --json --plot -->` stands for those flags.
`<!-- flags of detect -->` stands for all the others, so a new flag needs no change to the page. A flag that an earlier
table describes in the same words is only named. `<!-- end -->` follows what was written.
"""

import re
from pathlib import Path

import click

from cdm_smc.cli import main

PAGE = Path(__file__).with_name("command.md")
_PLACE = re.compile(r"(<!-- flags of (\w+):?(.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_tables(text: str) -> str:
    """Return the page with each table written anew."""
    described: set[str] = set()
    placed: set[tuple[str, str]] = set()

    def fill(place: re.Match[str]) -> str:
        opening, command, listed, closing = place.groups()
        options = {p.opts[0]: p for p in main.commands[command].params if isinstance(p, click.Option)}
        names = listed.split() or [name for name in options if (command, name) not in placed]
        rows = {name: _row(options[name]) for name in names}
        new, known = [row for row in rows.values() if row not in described], [n for n in names if rows[n] in described]
        described.update(new)
        placed.update((command, name) for name in names)
        parts = ["\n".join(["| flag | what it does |", "|---|---|", *new])] if new else []
        if known:
            parts.append(f"It also takes these flags, as described above: {', '.join(f'`{n}`' for n in known)}.")
        return opening + "".join(f"\n{part}\n" for part in parts) + "\n" + closing

    return _PLACE.sub(fill, text)


def _row(option: click.Option) -> str:
    values = option.type.choices if isinstance(option.type, click.Choice) else (option.metavar or "").split("|")
    usage = " or ".join(f"`{option.opts[0]} {value}".strip() + "`" for value in values)
    text = re.sub(r" *\[default: (.*)\]", r" Default: \1.", option.help or "")
    text = re.sub(r"(?<![\w`])--[\w-]+", r"`\g<0>`", text).replace("|", r"\|")
    return f"| {usage} | {text}{' Required.' * option.required} |"


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
