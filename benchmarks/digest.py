"""Tells whether figures that were kept still belong to the code."""

import ast
import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_PRESENTATION = {"cli", "report", "readers"}
_DEFINITIONS = (ast.Module, ast.ClassDef, ast.FunctionDef)


def statements(file: Path) -> bytes:
    """A file's code, without its comments, docstrings and layout."""
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        if isinstance(node, _DEFINITIONS):
            node.body = [each for each in node.body if not _is_docstring(each)]
    return ast.unparse(tree).encode()


def _is_docstring(node: ast.stmt) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@cache
def code_digest() -> str:
    """It changes with the libraries, and with any source that can change an analysis."""
    digest = hashlib.sha256(" ".join(map(version, ("numpy", "scipy", "openturns"))).encode())
    for folder in ("core", "plugins", "adapters"):
        for file in sorted((ROOT / folder).rglob("*.py")):
            if not _PRESENTATION & set(file.relative_to(ROOT).parts):
                digest.update(statements(file))
    return digest.hexdigest()
