"""A copy of the package, such as an install makes, for tests to edit."""

import ast
import shutil
from pathlib import Path

import evaclib


def copy_package(folder):
    ignore = shutil.ignore_patterns("__pycache__", "_project")
    return shutil.copytree(Path(evaclib.__file__).parent, folder / "evaclib", ignore=ignore)


def append(path, line):
    path.write_bytes(path.read_bytes() + f"\n{line}\n".encode())


def reworded(source):
    """The same code with other comments, docstrings, layout and line endings."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef):
            node.body[: int(bool(ast.get_docstring(node)))] = [ast.Expr(ast.Constant("Réécrit"))]
    return f"# A comment\n{ast.unparse(tree)}\n".replace("\n", "\r\n").encode()


def with_another_factor(source):
    """The code with one more factor, 1, in the first product in its functions."""
    tree = ast.parse(source)
    nodes = (n for each in tree.body if isinstance(each, ast.FunctionDef) for n in ast.walk(each))
    product = next(n for n in nodes if isinstance(n, ast.BinOp) and isinstance(n.op, ast.Mult))
    product.left = ast.BinOp(ast.Constant(1), ast.Mult(), product.left)
    return ast.unparse(tree).encode()
