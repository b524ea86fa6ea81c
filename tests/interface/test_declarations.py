"""The keywords, the flags and the messages all follow the one declaration of each option."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import napari_voromink as vm
from napari_voromink.command.parser import make_parser
from napari_voromink.interface import options as opt
from napari_voromink.interface.kinds import KINDS
from napari_voromink.interface.messages import with_controls, with_flags
from napari_voromink.interface.options import OPTIONS, Stage, given, options_of
from napari_voromink.jobs.job import OPTIONS_OF_SCALES, calls_of, options_passed_to
from napari_voromink.measure.engine.methods import METHODS

SOURCE = Path(vm.__file__).parent
MEASURED = [kind for kind in KINDS.values() if not (kind.is_automatic or kind.needs_splitting)]
FUNCTIONS = [
    (kind, function.__name__)
    for kind in MEASURED
    for function in (calls_of(kind).measure, calls_of(kind).profile)
    if function
]
# The job uses these up before it calls the kind's function.
BEFOREHAND = {"height_unit", "spacing"}
# These differ by kind, or must be given.
VARYING_DEFAULTS = {"method", "renditions", "spacing", "faces"}


@pytest.mark.parametrize(("kind", "name"), FUNCTIONS, ids=[name for _, name in FUNCTIONS])
def test_a_kinds_functions_take_its_options_with_their_defaults(kind, name):
    parameters = inspect.signature(getattr(vm, name)).parameters
    declared = {o.name for o in options_of(kind) if o.stage not in (Stage.SEGMENT, Stage.SUMMARY)}
    fitted_later = {"n", "method"} if getattr(vm, name) is calls_of(kind).profile else set()
    assert declared - BEFOREHAND - fitted_later <= set(parameters)
    assert set(parameters) & set(OPTIONS) <= declared | {"progress", "cancel"}
    for option in options_of(kind):
        if option.name in parameters and option.name not in VARYING_DEFAULTS:
            assert parameters[option.name].default == option.default, option.name


@pytest.mark.parametrize("kind", MEASURED, ids=str)
def test_a_job_passes_on_exactly_what_a_kinds_functions_take(kind):
    calls = calls_of(kind)
    passed = {option.name for option in options_passed_to(kind)}
    if calls.takes_progress:
        passed |= {"progress", "cancel"}
    assert kind.has_profiles == (calls.profile is not None)
    if calls.measure:
        fit = {"r_max", "n", "method"} if kind.has_profiles else set()
        assert set(inspect.signature(calls.measure).parameters) & set(OPTIONS) == passed | fit
    if calls.profile:
        parameters = set(inspect.signature(calls.profile).parameters)
        assert parameters & set(OPTIONS) - {"r_max", "method"} == passed
        assert ("method" in parameters) == calls.profile_takes_method
        assert ("reuse" in parameters) == calls.profile_takes_reuse


def test_a_job_passes_on_exactly_what_scales_take():
    passed = {option.name for option in OPTIONS_OF_SCALES}
    passed |= {"data", "kind", "radii", "progress", "cancel"}
    assert set(inspect.signature(vm.measure_scales).parameters) == passed


def test_every_method_is_declared_and_built():
    assert list(opt.METHOD.choices) == list(METHODS)
    assert {name for kind in KINDS.values() for name in kind.methods} == set(METHODS)


def test_a_command_without_flags_sets_no_option():
    parsed = vars(make_parser().parse_args(["measure", "a.tif", "-o", "a.csv"]))
    assert {o.name for o in OPTIONS.values() if o.flags} <= set(parsed)
    assert given(parsed, *OPTIONS.values()) == {}


def texts(node):
    """All strings but docstrings, with 7 for each field."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "7" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    else:
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def messages(*left_out):
    return [
        text
        for file in SOURCE.rglob("*.py")
        if not any(part in file.relative_to(SOURCE).as_posix() for part in left_out)
        for text in texts(ast.parse(file.read_text(encoding="utf-8")))
        if text.count(" ") > 2 and not text.startswith("<")
    ]


def test_only_the_command_names_flags_and_every_mark_is_known():
    found = messages("command/", "cli.py", "interface/messages.py")
    assert [text for text in found if re.search(r"(?<![\w-])--[a-z]", text)] == []
    marked = [text.replace("`7`", "") for text in found if "`" in text]
    assert len(marked) > 70
    for words in (with_flags, with_controls):
        assert [text for text in map(words, marked) if "`" in text] == []


def test_no_message_in_the_window_keeps_a_keyword():
    code = re.compile(r"\b[a-z_]{2,}=|\bvm\.|\b(r_max|per_slice|check_labels)\b|\bmeasure_[a-z]+")
    found = messages("command/", "cli.py", "interface/", "exported.py", "segmenting/making.py")
    assert [text for text in map(with_controls, found) if code.search(text)] == []


@pytest.mark.parametrize(
    ("message", "command", "window"),
    [
        ("Use `axes='ZYX'`.", "Use --axes ZYX.", "Use “Axes: ZYX”."),
        ("`r_max` is large", "--r-max is large", "“R_n” is large"),
        ("Use `kind='surface'`.", "Use --kind surface.", "Use “Object: height map”."),
        ("Use `per_slice=True`.", "Use --per-slice.", "Use “Slice by slice”."),
        ("Use `shape=(1, 2)`.", "Use --shape 1 2.", "Use “Shape: 1 2”."),
        ("Use `dataset='t*'`.", "Use --dataset 't*'.", "Use “Image: t*”."),
        ("Give `spacing=Z 1 1`.", "Give --spacing Z 1 1.", "Give “Voxel size: Z 1 1”."),
        ("No file a--shape/`b`.tif.",) * 3,
    ],
)
def test_each_front_end_words_a_message(message, command, window):
    assert (with_flags(message), with_controls(message)) == (command, window)


@pytest.mark.parametrize(
    ("option", "text", "value"),
    [
        (opt.SPACING, "2, 0.5 0.5", (2, 0.5, 0.5)),
        (opt.SPACING, "2,1,1", (2, 1, 1)),
        (opt.COLUMNS, "x, y z", ("x", "y", "z")),
        (opt.SHAPE, "10x20x30", (10, 20, 30)),
        (opt.THRESHOLD, " Otsu", "otsu"),
        (opt.WINDOW, "", None),
    ],
)
def test_typed_text(option, text, value):
    assert option.parsed(text) == value


@pytest.mark.parametrize("text", ["0,5", "2,5", "1,5 1", "1,5x2,5"])
def test_a_decimal_comma_is_refused(text):
    with pytest.raises(ValueError, match="`spacing` must be numbers with decimal points"):
        opt.SPACING.parsed(text)


def parse_flags(*arguments):
    return vars(make_parser().parse_args(["measure", "a.tif", "-o", "a.csv", *arguments]))


@pytest.mark.parametrize("text", ["2 1 1", "2, 1, 1", "2,1,1", "2x1x1", "2×1×1", "2;1;1"])
def test_the_flag_and_the_control_read_the_same_voxel_sizes(text):
    assert parse_flags("--spacing", text)["spacing"] == opt.SPACING.parsed(text) == (2, 1, 1)


@pytest.mark.parametrize(
    ("name", "arguments", "value"),
    [
        ("spacing", ["2,1"], (2, 1)),
        ("columns", ["Position X,Position Y", "z"], ("Position X", "Position Y", "z")),
        ("periodic", ["y,x"], "YX"),
        ("periodic", ["0", "1"], [False, True]),
        ("pool", ["frame", "slice"], ["frame", "slice"]),
    ],
)
def test_spellings_of_the_command_line(name, arguments, value):
    assert parse_flags(f"--{name}", *arguments)[name] == value


@pytest.mark.parametrize("text", ["0,5", "", "2,,1"])
def test_the_flag_refuses_what_is_no_voxel_size(text, capsys):
    with pytest.raises(SystemExit):
        parse_flags("--spacing", text)
    assert "numbers with decimal points" in capsys.readouterr().err


def test_a_switch_that_is_on_has_words_for_turning_it_off():
    for option in OPTIONS.values():
        assert bool(option.help_off) == (option.default is True), option.name
