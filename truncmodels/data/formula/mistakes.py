"""Formulas that patsy accepts but reads otherwise than R, Stata or arithmetic would."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator, Mapping
from typing import Any

from patsy.parse_formula import parse_formula

from truncmodels.messages import RANDOM_SLOPES

_FACTOR = "PYTHON_EXPR"
_RANDOM_TERM = re.compile(r"(?<![\w.])\(([\w\s+]*)\|+\s*([\w./:]+)\s*\)")


def _walk(node: Any) -> Iterator[Any]:
    # Not recursive: a formula of a thousand terms is a tree as deep.
    waiting = [node]
    while waiting:
        node = waiting.pop()
        waiting.extend(node.args)
        yield node


def _is_number(node: ast.AST) -> bool:
    node = node.operand if isinstance(node, ast.UnaryOp) else node
    return isinstance(node, ast.Constant) and not isinstance(node.value, bool)


def _in_code(code: str, bar: Mapping[str, str]) -> str:
    if code == ".":
        return "'.' does not stand for the other columns, as it does in R. Name them."
    if code.startswith("as.factor"):
        return f"{code!r} is R's notation. Write C{code.removeprefix('as.factor')}."
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        return ""  # Reported when the factor is read.
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
        advice = bar.get("bar", "")
        return f"{code!r} is a bitwise 'or'. {advice}If 'or' is meant, write I({code})."
    for node in ast.walk(tree):
        caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if caret and any(map(_is_number, ast.iter_child_nodes(node))):
            return f"'^' in {code!r} is not a power in Python. Use '**', as in I(x**2)."
    return ""


def _in_operator(node: Any) -> str:
    if node.type not in ("**", "*", ":") or node.args[0].type != _FACTOR:
        return ""
    first, second = (part.token.extra for part in node.args)
    if node.type != "**" and first != second:
        return ""
    power = second if node.type == "**" else 2
    return (
        f"{node.origin.relevant_code()!r} means just {first!r}. "
        f"For a power, write I({first}**{power})."
    )


def first_mistake(formula: str, bar: Mapping[str, str]) -> str:
    """What would be misread and how to write it, or nothing. ``bar`` has advice for "|"."""
    if lme4 := _RANDOM_TERM.search(formula):
        if lme4[1].strip() != "1":
            return (
                f"{lme4[0]!r} is lme4's notation for random slopes. {RANDOM_SLOPES} If 'or' is "
                f"meant, write I{lme4[0]}."
            )
        if not lme4[2].isidentifier():
            return f"{lme4[0]!r} asks for nested groups, which are not offered."
        advice = bar.get("random", "").format(lme4[2])
        return f"{lme4[0]!r} is lme4's notation for a random effect. {advice}".strip()
    tree = parse_formula(formula)
    if len(tree.args) == 2 and any(node.type == "-" for node in _walk(tree.args[0])):
        response = formula[: tree.token.origin.start].strip()
        return f"'-' removes a term and does not subtract. Write I({response})."
    for node in _walk(tree):
        if (
            mistake := _in_code(node.token.extra, bar)
            if node.type == _FACTOR
            else _in_operator(node)
        ):
            return mistake
    return ""
