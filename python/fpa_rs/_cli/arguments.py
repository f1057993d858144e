"""The command's options and help."""

import argparse
from pathlib import Path
from typing import Any

from .._losses.named import LOSSES
from .._methods.named import NAMED
from .._native import __version__
from .demo import demo
from .fit import fit
from .path import trace
from .predict import predict

_CODES = "exit codes: 0 success, 2 bad input, 3 no convergence, 1 any other failure"


def parser() -> argparse.ArgumentParser:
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
    sub.add_argument("model", type=Path, metavar="MODEL", help="from fit --out")
    sub.add_argument(
        "--probability", action="store_true", help="for a logistic model, that of the greater class"
    )
    _reading(sub).add_argument(
        "--target", metavar="COLUMN", help="in a file without names, a column to leave out"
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
        metavar="FILE",
        help="LIBSVM, CSV, TSV, Parquet, .npy, .npz, Matrix Market or MATLAB",
    )
    group = sub.add_argument_group("reading the file")
    group.add_argument(
        "--ignore", action="append", default=[], metavar="COLUMN", help="leave a column out; repeatable"
    )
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
    return group


def _training(sub: argparse.ArgumentParser) -> None:
    target = (
        "a name, a number from 0, or another file (default: one named like 'target' or 'y', else the last)"
    )
    _reading(sub).add_argument("--target", metavar="COLUMN", help=target)
    group = sub.add_argument_group("the model")
    group.add_argument("--loss", choices=list(LOSSES), default="squared", help="default: squared")
    group.add_argument("--no-intercept", dest="intercept", action="store_false", help="fit no constant term")
    group.add_argument(
        "--standardize", action="store_true", help="penalise the columns as if they had unit variance"
    )
    group.add_argument("--positive", action="store_true", help="keep the coefficients from being negative")
    penalty = group.add_mutually_exclusive_group()
    penalty.add_argument(
        "--ridge", type=float, default=0.0, metavar="R", help="an elastic net, with l2 = R times lam"
    )
    penalty.add_argument("--groups", type=int, metavar="SIZE", help="a group Lasso on runs of SIZE columns")
    _running(sub)


def _running(sub: argparse.ArgumentParser) -> None:
    group = sub.add_argument_group("the run")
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
