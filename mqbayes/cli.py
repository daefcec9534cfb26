"""The command line."""

import argparse
import codecs
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from mqbayes import __version__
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
    "sheet": "the sheet of a workbook",
    "title": "the report's heading",
}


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
    command.set_defaults(sample=False)


def _regress_spec(arguments: argparse.Namespace) -> Spec:
    names = ("formula", "unit", "q", "tail", *_OF_REGRESS)
    keys = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    labels = [text.partition("=") for text in arguments.label or ()]
    for name, _, _ in (label for label in labels if not label[2]):
        raise InputError(f"--label takes a name and its text, as in --label {name}='Some text'.")
    keys["labels"] = {name: text for name, _, text in labels}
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


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """What stands for characters beyond the terminal's code page. A minus sign must survive."""
    assert isinstance(error, UnicodeEncodeError)
    signs = {"−": "-", "–": "-", "“": '"', "”": '"', "δ": "delta", "ρ": "rho"}
    beyond = error.object[error.start : error.end]
    return "".join(signs.get(sign, "?") for sign in beyond), error.end


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("mqbayes", _in_ascii)
        sys.stdout.reconfigure(errors="mqbayes")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            _run(arguments)
    except InputError as error:
        print("mqbayes:", *str(error).split(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("mqbayes: interrupted. The same command resumes the search.", file=sys.stderr)
        return 130
    return 0
