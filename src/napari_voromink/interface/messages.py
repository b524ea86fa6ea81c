"""Word the options in a message for the command or the window, and describe them in docstrings.

A message marks an option by backticks around its keyword, alone or with a Python value:
"Give `spacing`, or use `per_slice=True`." The library shows it like that. The command replaces
each mark by a flag, and the window by the label of a control. The marks are plain text, so they
survive when a message is quoted in another, stored, or sent from a cluster.
"""

import inspect
import re
from ast import literal_eval
from collections.abc import Callable, Mapping
from functools import partial
from textwrap import fill
from typing import Any, TypeVar

from .options import OPTIONS, Option
from .values import Switch

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Its groups are the keyword or the public function, and the value if there is one.
_MARK = re.compile(r"`(vm\.\w+|[a-z_]+)(?:=([^`]+))?`")
# The marks that have no flag or control of their name, and what a user does instead.
_INSTEAD_IN_COMMAND = {
    "vm.segment": "--threshold auto",
    "vm.split_binary": "--value",
    "vm.measure_labels": "this command",
    "vm.measure_phases": "--kind phases",
    "vm.profile_points": "this command",
    "check_labels": "--no-label-check",
}
_INSTEAD_IN_WINDOW = {
    "vm.segment": "“Segment”",
    "vm.split_binary": "“Foreground”",
    "vm.measure_labels": "the command voromink",
    "vm.measure_phases": "“Object: several phases”",
    "vm.profile_points": "this window",
    "check_labels": "“Convert to Labels” in the layer's menu",
}
# Characters in a generated line of a docstring, which then fits the source's 100 when indented.
_DOCSTRING_WIDTH = 92


def options_named(message: str) -> list[Option]:
    """List the options that a message marks."""
    return [OPTIONS[name] for name, _ in _MARK.findall(message) if name in OPTIONS]


def with_flags(message: str) -> str:
    """Word a message for the command: "`axes='ZYX'`" becomes "--axes ZYX"."""
    return _replace_marks(message, _as_flag, _INSTEAD_IN_COMMAND)


def with_controls(message: str, labels: Mapping[str, str] | None = None) -> str:
    """Word a message for the window: "`axes='ZYX'`" becomes "“Axes: ZYX”".

    A dialog that labels some controls differently passes those ``labels``, by the option's name.
    """
    return _replace_marks(message, partial(_as_control, labels or {}), _INSTEAD_IN_WINDOW)


def _replace_marks(
    message: str, word_option: Callable[[Option, Any], str], instead: Mapping[str, str]
) -> str:
    """Replace each mark by its entry in ``instead``, or by ``word_option(option, value)``."""

    def replacement(mark: re.Match[str]) -> str:
        name, value_text = mark.groups()
        if name in instead:
            return instead[name]
        if name not in OPTIONS:
            return mark[0]
        option = OPTIONS[name]
        return word_option(option, _marked_value(option, value_text))

    return _MARK.sub(replacement, message)


def _marked_value(option: Option, text: str | None) -> Any:
    """Return the value in a mark, or None if there is none to show."""
    if text is None or isinstance(option.values, Switch):
        return None
    try:
        return literal_eval(text)
    except (ValueError, SyntaxError):
        # It is a pattern for the user to complete, such as "Z 1 1".
        return text


def _as_flag(option: Option, value: Any) -> str:
    """Write an option and its value as they are typed in a shell."""
    flags = option.flags or (option.name,)
    long_flag = f"--{option.name}"
    flag = long_flag if long_flag in flags else flags[0]
    text = "" if value is None else option.values.text(value)
    if "*" in text:
        # Without quotes, the shell would expand it.
        text = repr(text)
    return f"{flag} {text}".rstrip()


def _as_control(labels: Mapping[str, str], option: Option, value: Any) -> str:
    """Write an option and its value as the window shows them."""
    label = labels.get(option.name, option.label or option.name)
    if value is None:
        return f"“{label}”"
    text = option.choices.get(value) or option.values.text(value)
    return f"“{label}: {text}”"


def documented(function: _Function) -> _Function:
    """Complete a function's docstring with the options that it does not describe itself.

    The entries are put before the section "Returns", so "Parameters" must come just before that.
    """
    docstring = inspect.getdoc(function) or ""
    # One entry may describe several parameters, as in "r, s : int".
    headings = re.findall(r"^([\w, ]+) : ", docstring, re.MULTILINE)
    described = re.findall(r"\w+", " ".join(headings))
    missing = [name for name in inspect.signature(function).parameters if name not in described]
    entries = "".join(_docstring_entry(OPTIONS[name]) for name in missing)
    function.__doc__ = docstring.replace("\nReturns\n", f"{entries}\nReturns\n", 1)
    return function


def _docstring_entry(option: Option) -> str:
    """Describe an option as a parameter, in numpy's style."""
    text = option.help
    if option.unset:
        text += f" Default: {option.unset}."
    indent = " " * 4
    paragraph = fill(text, _DOCSTRING_WIDTH, initial_indent=indent, subsequent_indent=indent)
    return f"{option.name} : {option.values.words}\n{paragraph}\n"
