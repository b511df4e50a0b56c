"""Opening a page in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

_FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
_FLAGS += " --disable-component-update --allow-file-access-from-files"
_FLAGS += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)


def dom(address: str, *flags: str) -> str:
    """Return the page at an address as Chromium has it once it is loaded. Skip the test if there is no Chromium."""
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [browser, *_FLAGS.split(), f"--user-data-dir={profile}", *flags, "--dump-dom", address]
        return subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()


def probe(path: Path, script: str, width: int = 1300):
    """Show a file in a frame of some width, and return what the body of a function returns. `page` is its document."""
    load = f"document.body.textContent = JSON.stringify(((page) => {{ {script} }})(this.contentDocument))"
    frame, style = path.with_name("probe.html"), f"width: {width}px; height: 800px; border: 0"
    text = f'<meta charset="utf-8"><iframe src="{path.name}" style="{style}" onload="{html.escape(load)}"></iframe>'
    frame.write_text(text, encoding="utf-8")
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom(frame.as_uri()), re.DOTALL)[1]))
