"""The variants that come with the package. They are the files of `models/`, which a wheel carries as `gallery/`."""

import ast
from functools import lru_cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
FOLDER = _PACKAGE / "gallery" if (_PACKAGE / "gallery").is_dir() else _PACKAGE.parent / "models"


@lru_cache(maxsize=1)
def listing() -> dict[str, tuple[Path, str]]:
    """Return each variant's file and the first line of its docstring, by class name. No file is run for this."""
    variants: dict[str, tuple[Path, str]] = {}
    for path in sorted(FOLDER.glob("*.py")):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef) and any(
                ast.unparse(b) in ("ChangeDynamicModel", *variants) for b in node.bases
            ):
                variants[node.name] = path, (ast.get_docstring(node) or "").partition("\n")[0]
    return variants
