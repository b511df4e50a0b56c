"""Time and memory of the command on files and a stream of one and ten million rows.

python -m benchmarks.reading
"""

import tempfile
from pathlib import Path

from benchmarks.command import Form, growth, measure

PLAIN = Form("time,v", "{0},{2:.2f}".format)
GERMAN = Form("Zeit;v", lambda t, _, v: f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:]};" + f"{v:.2f} €".replace(".", ","))
#: The table, the flags, and whether it is a stream.
KINDS = {
    "a stream": (PLAIN, [], True),
    "plain": (PLAIN, [], False),
    "German, with units": (GERMAN, [], False),
    "long, 100 keys": (Form(keys=100), ["--by", "host"], False),
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, (form, flags, live) in KINDS.items():
            costs = (measure(form.write(Path(folder, "rows.csv"), n), *flags, live=live) for n in (10**6, 10**7))
            print(f"{name}: {growth(*costs)}", flush=True)
