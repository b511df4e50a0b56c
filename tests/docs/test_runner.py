"""The runner of the manual's examples runs what a user would type, and notices what is wrong."""

import pytest

from tests.manual import escapes, run_examples

GOOD = """
<!-- file: limit.txt -->
```text
2
```

1. In a list:

   ```python
   print(int(open("limit.txt").read()) + 1, "is more")
   ```

   ```text
   3 is ...
   ```

```pycon
>>> 1 + 1
2
```

```console
$ cat > few.csv <<'END'
v
$ 1
END
$ tail -n +1 -f data.csv |
    cdm-smc detect - --json 2> log | grep -c regime
3
$ cdm-smc detect data.csv \\
    --fail-on-alarm > /dev/null 2>&1
$ echo $?
1
$ mkdir empty; cd empty
$ cdm-smc detect data.csv
Error: ...data.csv...
$ seq 4
1
...
4
```

```sh
for n in 1 2; do echo $n; done
```

That prints:

<!-- output -->
```text
1
2
```

<!-- tested in tests/docs/test_runner.py::test_a_good_page_passes -->
```sh
false
```
"""


def test_a_good_page_passes(here):
    run_examples(GOOD)
    assert list(escapes(GOOD)) == [] and (here / "few.csv").read_text() == "v\n$ 1\n"


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```sh\ncdm-smc detect absent.csv | cat\ntrue\n```", "status 2"),
        ("```console\n$ cdm-smc detect --no-such-flag\n...\n```", "status 2"),
        ("```console\n$ echo 1; echo 2 >&2\n1\n```", "output is\n1\n2"),
        ("```console\n$ exit\n$ true\n```", "to its end"),
        ("```python\nprint(12)\n```\n\n```text\n1\n```", "line 5 shows"),
        ("```pycon\n>>> 1 + 1\n3\n```", "output is\n2"),
    ],
)
def test_a_wrong_example_fails(page, message, here):
    with pytest.raises(AssertionError, match=message):
        run_examples(page)


@pytest.mark.parametrize(
    "page",
    [
        "```\nx\n```",
        "```bash\nx\n```",
        "- item\n\n  ```toml\n  x = 1\n  ```",
        "```text\ncat x | cdm-smc detect -\n```",
        "```console\ncdm-smc models\n```",
        "<!-- tested in tests/absent.py -->\n```sh\nx\n```",
        "<!-- tested in tests/docs/test_runner.py::test_absent -->\n```sh\nx\n```",
    ],
)
def test_a_block_that_would_not_run_is_noticed(page):
    assert len(list(escapes(page))) == 1
