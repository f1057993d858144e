"""The command's options and help."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._losses.measures import GAINS
from .._losses.named import FLAGGED, LOSSES
from .._methods.named import NAMED
from .._native import __version__
from .complete import complete
from .demo import demo
from .fit import fit
from .path import trace
from .predict import predict

_CODES = "exit codes: 0 success, 2 bad input, 3 no convergence, 1 any other failure"


#: An abbreviation that once had one meaning keeps it, whatever flags have been added since.
_FIRST_FLAGS = {
    "fit": "lam lam-ratio cv out coefficients plot",
    "path": "n-lams lam-ratio out plot",
    "predict": "probability json help target ignore header no-header delimiter decimal encoding",
}
_FIRST_TRAINING = (
    "json help target ignore header no-header delimiter decimal encoding loss no-intercept standardize "
    "positive ridge groups method tol max-iter max-time threads checkpoint"
)


def parsed(words: Sequence[str]) -> argparse.Namespace:
    command = words[0] if words else "--help"
    flags = f"{_FIRST_FLAGS.get(command, '')} {_FIRST_TRAINING * (command in ('fit', 'path'))}".split()

    def spelt_out(word: str) -> str:
        start, mark, value = word.partition("=")
        meant = [f"--{flag}" for flag in flags if len(start) > 2 and f"--{flag}".startswith(start)]
        return meant[0] + mark + value if len(meant) == 1 else word

    return _parser().parse_args([command, *map(spelt_out, words[1:])])


def _parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="fpa-rs",
        description="Fit sparse linear models quickly, with a proof of their accuracy.",
        epilog=_examples(
            "fit wine.csv --target quality --cv 5 --out wine.model",
            "predict wine.model new.csv",
            "fit --help",
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"fpa-rs {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, function: Any, summary: str, *examples: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=_examples(*examples),
            formatter_class=top.formatter_class,
        )
        sub.add_argument("--json", action="store_true", help="print one JSON object")
        sub.set_defaults(command=function)
        return sub

    sub = command(
        "fit",
        fit,
        "fit one model to a data file",
        "fit cars.csv --target mpg --cv 5 --standardize --out cars.model",
        "fit titanic.csv --target survived --loss logistic --cv 5 --standardize --missing mean",
        "fit trial.csv --loss cox --target months --event died --cv 5",
        "fit chr1.bed chr2.bed --covariates people.csv --target height --cv 5",
        "fit reviews.svm.gz --loss logistic --lam-ratio 0.01 --json",
        "mpirun -n 32 fpa-rs fit A.npy --target b.npy --lam 1 --checkpoint run.ckpt",
    )
    strength = sub.add_argument_group(
        "strength of the penalty (one is required)"
    ).add_mutually_exclusive_group(required=True)
    strength.add_argument("--lam", type=float, metavar="L", help="lam itself, against the summed loss")
    strength.add_argument(
        "--lam-ratio", type=float, metavar="R", help="R times the lam that zeroes every coefficient"
    )
    strength.add_argument("--cv", type=int, metavar="K", help="the best lam in K-fold cross-validation")
    group = sub.add_argument_group("with --cv")
    group.add_argument(
        "--score",
        choices=["loss", "mse", "mae", *GAINS],
        default="loss",
        metavar="NAME",
        help="what chooses lam: loss (default), mse, mae, accuracy, auc or concordance",
    )
    group.add_argument(
        "--choose",
        choices=["best", "1se"],
        default="best",
        help="1se: the sparsest model within one standard error of the best",
    )
    group.add_argument("--seed", type=int, default=0, metavar="N", help="shuffles the rows into folds")
    group.add_argument("--fold-groups", metavar="COLUMN", help="rows with one label stay in one fold")
    group.add_argument(
        "--least-ratio",
        type=float,
        metavar="R",
        help="the least lam tried, over lam_max (default 0.01 or 0.001)",
    )
    sub.add_argument("--out", type=Path, metavar="MODEL", help="save the model, for predict")
    sub.add_argument("--coefficients", type=Path, metavar="CSV", help="save the nonzero coefficients by name")
    sub.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw the convergence, or with --cv the scores"
    )
    _training(sub)

    sub = command(
        "predict",
        predict,
        "apply a saved model, printing one prediction for each row",
        "predict cars.model new.csv > mpg.txt",
    )
    sub.add_argument("model", type=Path, metavar="MODEL", help="from fit --out or complete --out")
    kinds = sub.add_mutually_exclusive_group()
    kinds.add_argument("--linear", action="store_true", help="the linear prediction, before any link")
    kinds.add_argument(
        "--probability",
        action="store_true",
        help="that of the greater class; for a multinomial model, of each",
    )
    sub.add_argument("--ids", action="store_true", help="put each row's name first, as --id does")
    sub.add_argument("--out", type=Path, metavar="FILE", help="save the predictions instead of printing them")
    group = _reading(sub)
    group.add_argument("--target", metavar="COLUMN", help="in a file without names, a column to leave out")
    for flag in ("--offset", "--row", "--column"):
        group.add_argument(flag, metavar="COLUMN", help="by default, the one of the fit")
    group.add_argument(
        "--missing",
        choices=["error", "drop"],
        default="error",
        help="for a model that has no values to fill in",
    )

    sub = command(
        "path",
        trace,
        "fit a model at each of many strengths",
        "path cars.csv --target mpg --standardize --plot path.png",
    )
    sub.add_argument("--n-lams", type=int, default=100, metavar="N", help="how many strengths (default 100)")
    sub.add_argument(
        "--lam-ratio", type=float, metavar="R", help="the least over the greatest (default 0.01 or 0.001)"
    )
    sub.add_argument("--out", type=Path, metavar="CSV", help="save the coefficients, one row for each lam")
    sub.add_argument(
        "--plot", type=Path, metavar="PICTURE", help="draw the coefficients, as .png, .pdf or .svg"
    )
    _training(sub)

    sub = command(
        "complete",
        complete,
        "fill in a matrix of low rank, from a table of row, column and value",
        "complete ratings.csv --out ratings.model",
        "predict ratings.model pairs.csv",
    )
    sub.add_argument("file", type=Path, metavar="FILE", help="a table, or - for standard input")
    sub.add_argument(
        "--lam",
        type=lambda text: text if text == "cv" else float(text),
        default="cv",
        metavar="L",
        help="on the nuclear norm (default: cv, the best on a held-out tenth)",
    )
    sub.add_argument(
        "--no-offsets", dest="offsets", action="store_false", help="fit no constant for each row and column"
    )
    sub.add_argument("--out", type=Path, metavar="MODEL", help="save the model, for predict")
    group = _layout(sub.add_argument_group("reading the file"))
    for number, flag in enumerate(("--row", "--column", "--value")):
        group.add_argument(
            flag, default=number, metavar="COLUMN", help=f"a name, or a number (default {number})"
        )
    group.add_argument("--missing", choices=["error", "drop"], default="error", help="for an empty cell")
    _running(sub, has_methods=False)

    sub = command(
        "demo",
        demo,
        "solve one of the paper's problems, whose optimum is known",
        "demo",
        "mpirun -n 2 fpa-rs demo",
    )
    sub.add_argument("--rows", type=int, default=2000, metavar="M")
    sub.add_argument("--columns", type=int, default=10_000, metavar="N")
    sub.add_argument(
        "--density", type=float, default=0.05, metavar="D", help="the solution's share of nonzeros"
    )
    _running(sub)
    return top


def _examples(*examples: str) -> str:
    lines = (example if example.startswith("mpirun") else f"fpa-rs {example}" for example in examples)
    return "examples:\n" + "".join(f"  {line}\n" for line in lines) + "\n" + _CODES


def _reading(sub: argparse.ArgumentParser) -> Any:
    sub.add_argument(
        "file",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="CSV, Excel, Parquet, LIBSVM, NumPy, MATLAB, Matrix Market, .bed files, or - for standard input",
    )
    group = sub.add_argument_group("reading the file")
    group.add_argument(
        "--ignore", action="append", default=[], metavar="COLUMN", help="leave a column out; repeatable"
    )
    group.add_argument("--id", metavar="COLUMN", help="the rows' names, on which other files are joined")
    group.add_argument(
        "--covariates",
        type=Path,
        action="append",
        metavar="TABLE",
        help="for genotypes: unpenalised columns, perhaps with the target; repeatable",
    )
    group.add_argument("--transpose", action="store_true", help="the file has a column for each sample")
    return _layout(group)


def _layout(group: Any) -> Any:
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row has names"
    )
    group.add_argument(
        "--delimiter",
        type=lambda text: text.replace("\\t", "\t"),
        metavar="CHARACTER",
        help="between cells; \\t for a tab (default: found)",
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: '.' or ','")
    group.add_argument(
        "--encoding", metavar="NAME", help="such as cp1251; UTF-8, UTF-16 and cp1252 are found"
    )
    group.add_argument("--skip", type=int, default=0, metavar="N", help="pass over the first lines")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    return group


def _training(sub: argparse.ArgumentParser) -> None:
    group = _reading(sub)
    target = (
        "a name, a number from 0, or another file (default: one named like 'target' or 'y', else the last)"
    )
    group.add_argument("--target", action="append", metavar="COLUMN", help=f"{target}; repeatable")
    group.add_argument(
        "--missing",
        choices=["error", "drop", "mean"],
        default="error",
        help="drop rows with missing values, or fill those in",
    )
    for flag, words in {
        "--categorical": "numbers that are codes",
        "--unpenalised": "always in the model",
    }.items():
        group.add_argument(flag, action="append", default=[], metavar="COLUMN", help=f"{words}; repeatable")
    group.add_argument(
        "--reference",
        action="append",
        metavar="COLUMN=LEVEL",
        help="a level with no indicator; repeatable",
    )
    group.add_argument("--weights", metavar="COLUMN", help="the rows' weights")
    group.add_argument(
        "--offset", metavar="COLUMN", help="added to the prediction, such as the log of an exposure"
    )
    group = sub.add_argument_group("the model")
    group.add_argument(
        "--loss",
        choices=list(LOSSES),
        default="squared",
        metavar="NAME",
        help=f"{', '.join(LOSSES)} (default: squared)",
    )
    group.add_argument("--no-intercept", dest="intercept", action="store_false", help="fit no constant term")
    group.add_argument(
        "--standardize", action="store_true", help="penalise the columns as if they had unit variance"
    )
    group.add_argument("--positive", action="store_true", help="keep the coefficients from being negative")
    penalty = group.add_mutually_exclusive_group()
    penalty.add_argument(
        "--ridge", type=float, default=0.0, metavar="R", help="an elastic net, with l2 = R times lam"
    )
    penalty.add_argument(
        "--groups",
        type=lambda text: text if text == "levels" else int(text),
        metavar="SIZE",
        help="a group Lasso on runs of SIZE columns; with 'levels', on each categorical column",
    )
    penalty.add_argument("--mcp", type=float, metavar="GAMMA", help="the minimax concave penalty")
    penalty.add_argument("--scad", type=float, metavar="GAMMA", help="the SCAD penalty")
    group.add_argument(
        "--per-row",
        action="store_true",
        help="GAMMA is for the mean loss, as in ncvreg: 3 for MCP, 3.7 for SCAD",
    )
    group = sub.add_argument_group("for one loss")
    for loss, field in FLAGGED:
        about = f"{loss}: {field.metadata['flag']} (default {field.default})"
        group.add_argument(f"--{field.name}", type=float, metavar=field.name[0].upper(), help=about)
    group.add_argument(
        "--event", metavar="COLUMN", help="cox: 1 for an event at the target's time, 0 if censored"
    )
    group.add_argument("--entry", metavar="COLUMN", help="cox: the time from which a row is at risk")
    group.add_argument("--strata", metavar="COLUMN", help="cox: a label for each baseline hazard")
    group.add_argument("--ties", choices=["efron", "breslow"], help="cox: default efron")
    _running(sub).add_argument(
        "--shard",
        choices=["auto", "columns", "rows"],
        default="auto",
        help="what ranks share out (default: by the shape)",
    )


def _running(sub: argparse.ArgumentParser, has_methods: bool = True) -> Any:
    group = sub.add_argument_group("the run")
    if has_methods:
        group.add_argument(
            "--method", choices=list(NAMED), default="auto", metavar="NAME", help=f"{', '.join(NAMED)}"
        )
    group.add_argument(
        "--tol", type=float, default=1e-6, help="the relative duality gap to reach (default 1e-6)"
    )
    group.add_argument("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    group.add_argument("--max-time", type=float, metavar="SECONDS", help="stop after this long")
    group.add_argument("--threads", type=int, metavar="N", help="default: this process's share of the cores")
    group.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="save as the run goes, and resume from there"
    )
    group.add_argument(
        "--progress", action=argparse.BooleanOptionalAction, help="default: a bar on a terminal"
    )
    return group
