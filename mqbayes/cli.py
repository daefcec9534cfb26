"""The command line."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mqbayes import __version__, console
from mqbayes.analysis import regressing, searching
from mqbayes.exceptions import InputError
from mqbayes.spec import Spec

DEMO = {
    "title": "The paper's model on a simulated cohort",
    "data": "simulated_mcs",
    "formula": "internalising + externalising ~ center(age) + I(center(age) ** 2) + ale + sed"
    " + kessler + imd + education + white + male + stratum",
    "unit": "child",
    "time": "wave",
    "mundlak": ["ale", "sed", "kessler", "imd"],
    "q": [0.5, 0.75, 0.9],
    "k": [2, 3, 4, 5, 6],
    "starts": 4,
    "two_stage": True,
    "tail": ["unit", "occasion", "population"],
}
_OF_REGRESS = {
    "time": "the column of occasions",
    "focus": "the covariate that the study is about",
    "cluster": "a column of groups of units, such as schools",
    "weights": "a column of survey weights",
    "strata": "a column of survey strata",
    "title": "the report's heading",
}


def _number_or_text(text: str) -> float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


# These are arguments of `read_table`, each with its settings for argparse.
_OF_FILE: dict[str, dict[str, Any]] = {
    "missing": {"nargs": "+", "type": _number_or_text, "help": "further codes for a missing value"},
    "types": {"nargs": "+", "metavar": "NAME=TYPE", "help": "number, text, category, date or id"},
    "wide": {"nargs": "+", "metavar": "STUB", "help": "y for the columns y1, y2 and so on"},
    "waves": {"nargs": "+", "type": _number_or_text, "help": "the times of those columns"},
    "sheet": {"help": "the sheet of a workbook"},
    "encoding": {"help": "such as cp1250"},
    "delimiter": {"help": "the character between columns"},
    "decimal": {"help": "a point or a comma"},
    "date_format": {"help": "such as %%d/%%m/%%Y"},
    "header": {"type": int, "metavar": "LINE", "help": "the line of the column names"},
    "names": {"nargs": "+", "help": "the column names, for a file without them"},
    "skip": {"type": int, "metavar": "N", "help": "rows of labels between the names and the data"},
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_regress(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="CSV, Excel, Stata, SPSS, SAS or R")
    command.add_argument("formula", metavar="FORMULA", help="such as 'read + math ~ year + arm'")
    command.add_argument("--unit", required=True, metavar="COLUMN", help="the column of ids")
    for name, about in _OF_REGRESS.items():
        command.add_argument(f"--{name}", metavar="NAME", help=about)
    command.add_argument("--q", type=float, nargs="+", help="levels; default: chosen")
    command.add_argument("--tail", nargs="+", help="tails; default: chosen")
    command.add_argument(
        "--label", action="append", metavar="NAME=TEXT", help="a name for display; may be repeated"
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
    command.add_argument("--jobs", type=int, metavar="N", help="cores to use; default: all")
    reading = command.add_argument_group("reading the file")
    for name, settings in _OF_FILE.items():
        reading.add_argument(_flag(name), **settings)
    command.set_defaults(sample=False)


def _pairs(texts: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or ()]
    for name, _, _ in (pair for pair in pairs if not pair[2]):
        raise InputError(f"{flag} takes a name and its text, as in {flag} {name}={example}.")
    return {name: text for name, _, text in pairs}


def _regress_spec(arguments: argparse.Namespace) -> Spec:
    names = ("formula", "unit", "q", "tail", *_OF_REGRESS, *_OF_FILE)
    keys = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    keys["labels"] = _pairs(arguments.label, "--label", "'Some text'")
    keys["types"] = _pairs(arguments.types, "--types", "number")
    return Spec({"regress": True, "data": arguments.file, "title": arguments.formula} | keys)


def _run(arguments: argparse.Namespace) -> None:
    """An interrupted search resumes from the checkpoints in the folder of results."""
    if arguments.command == "demo":
        spec, data, name = Spec(DEMO), None, "demo"
    elif arguments.command == "regress":
        spec, data, name = _regress_spec(arguments), None, Path(arguments.file).stem
    else:
        spec, data, name = Spec.read(arguments.spec), arguments.data, arguments.spec.stem
    out = arguments.out or Path("results", name)
    options = spec.search_options() | {"checkpoint": out / ".checkpoint"}
    if arguments.jobs is not None:
        options["n_jobs"] = arguments.jobs
    kind = regressing if spec.keys.get("regress") else searching
    kind.run(spec, data, options, out, arguments.sample)


def _parser() -> argparse.ArgumentParser:
    about = "M-quantile regression for multivariate longitudinal data."
    parser = argparse.ArgumentParser(prog="mqbayes", description=about)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_regress(commands.add_parser("regress", help="from a file and a formula to an answer"))
    run = commands.add_parser("run", help="run the analysis in a spec file")
    run.add_argument("spec", type=Path, metavar="SPEC.toml")
    run.add_argument("--data", type=Path, metavar="FILE", help="use this file as the data")
    demo = commands.add_parser("demo", help="a quick analysis of a simulated cohort")
    for command in (run, demo):
        command.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
        command.add_argument(
            "--sample", action="store_true", help="also run NUTS on the chosen fits"
        )
        command.add_argument("--jobs", type=int, metavar="N", help="cores to use; default: all")
    return parser


def _with_flags(message: str, arguments: argparse.Namespace) -> str:
    """A message that names arguments of `read_table` goes on to name their flags."""
    flags = [_flag(name) for name in _OF_FILE if re.search(rf"\b{name}=", message)]
    if arguments.command != "regress" or not flags:
        return message
    return f"{message} On the command line, use {' or '.join(flags)}."


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors=console.ERRORS)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            _run(arguments)
    except InputError as error:
        print("mqbayes:", *_with_flags(str(error), arguments).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mqbayes: interrupted. The same command resumes the search.", file=sys.stderr)
        return 130
    return 0
