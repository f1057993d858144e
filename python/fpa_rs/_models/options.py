"""The options of a fit and of a prediction, under the names of the command's flags."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

from .._base import checks
from .._base.errors import Argument, Refusal
from .._losses.loss import Settings
from .._losses.named import FLAGGED, LOSSES, SETTINGS

#: The options that belong to one loss.
_OWNERS = {field.name: loss for loss, field in FLAGGED} | dict.fromkeys(
    ["event", "entry", "strata", "ties"], "cox"
)


def listed(given: Any) -> list[Any]:
    """None, one or several, as a list."""
    if isinstance(given, (list, tuple, set, range)) or getattr(given, "ndim", None) == 1:
        return list(given)
    return [] if given is None else [given]


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What `load` describes; and the column of the `offset`."""

    target: Any = None
    ignore: Any = ()
    id: str | int | None = None
    covariates: Any = None
    offset: str | None = None
    missing: str = "error"
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    transpose: bool = False
    skip: int = 0
    sheet: str | int | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        for name in given.keys() - cls.names():
            near = get_close_matches(name, cls.names(), n=1)
            raise TypeError(f"there is no option {name!r}" + (f". Is it {near[0]!r}?" if near else ""))
        return cls(**given)

    def picked(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def for_load(self) -> dict[str, Any]:
        """Those that go to `load` as they are."""
        layout = self.picked("header", "delimiter", "decimal", "encoding", "transpose", "skip", "sheet")
        return layout | self.picked("id", "missing") | {"covariates": listed(self.covariates) or None}


@dataclass(frozen=True, kw_only=True)
class Options(Reading):
    """`fit` describes them."""

    categorical: Any = ()
    unpenalised: Any = ()
    reference: Any = None
    weights: str | None = None

    loss: str = "squared"
    #: The loss's own, such as `delta`, where they are given.
    settings: dict[str, Any] = field(default_factory=dict)
    event: str | None = None
    entry: str | None = None
    strata: str | None = None

    intercept: bool = True
    standardize: bool = False
    positive: bool = False
    ridge: float = 0.0
    groups: int | str | None = None
    mcp: float | None = None
    scad: float | None = None
    per_row: bool = False

    lam: float | None = None
    lam_ratio: float | None = None
    cv: Any = None
    score: str = "loss"
    choose: str = "best"
    seed: int = 0
    fold_groups: str | None = None
    least_ratio: float | None = None

    method: Any = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    max_time: float | None = None
    threads: int | None = None
    checkpoint: Any = None
    progress: bool | None = None
    shard: str = "auto"

    out: Any = None
    coefficients: Any = None
    plot: Any = None

    @classmethod
    def names(cls) -> list[str]:
        return [*dict.fromkeys(name for name in (*super().names(), *_OWNERS) if name != "settings")]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """The `loss` may be an object from `fpa_rs.losses`."""
        given, loss = dict(given), given.get("loss", "squared")
        if isinstance(loss, Settings):
            own = {name: value for name, value in asdict(loss).items() if value is not None}  # type: ignore[call-overload]
            if "strata" in own:
                raise ValueError("the strata are a column of the table: give its name, as strata")
            loss = next(name for name, kind in SETTINGS.items() if isinstance(loss, kind))
            given = own | given | {"loss": loss}
        checks.choice("loss", loss, LOSSES)
        for name, owner in _OWNERS.items():
            if given.get(name) is not None and loss != owner:
                raise Refusal(Argument(name), " is for ", Argument("loss", owner))
        own = {name: given.pop(name, None) for name in _OWNERS if name not in ("event", "entry", "strata")}
        options = super().of(given)
        options._check()
        return replace(options, settings={name: value for name, value in own.items() if value is not None})

    def _check(self) -> None:
        for name in ("lam", "lam_ratio", "ridge"):
            if (value := getattr(self, name)) is not None:
                try:
                    checks.number(name, value)
                except ValueError as error:
                    raise Refusal(Argument(name), str(error).removeprefix(name)) from None
        if sum([self.ridge != 0, *(each is not None for each in (self.groups, self.mcp, self.scad))]) > 1:
            raise ValueError("give at most one of ridge, groups, mcp and scad")
        if checks.flag("per_row", self.per_row) and self.mcp is None and self.scad is None:
            raise Refusal(Argument("per_row"), " is for ", Argument("mcp"), " and ", Argument("scad"))
        checks.flag("positive", self.positive)
        checks.choice("choose", self.choose, ("best", "1se"))
        if self.groups not in (None, "levels"):
            checks.count("groups", self.groups)

    def given_loss(self, strata: Any = None) -> Any:
        """As `solve` takes it."""
        settings = self.settings | ({} if strata is None else {"strata": strata})
        return SETTINGS[self.loss](**settings) if settings else self.loss

    def running(self) -> dict[str, Any]:
        return self.picked("method", "tol", "max_iter", "max_time", "checkpoint", "progress")

    def outputs(self) -> dict[str, Path]:
        given = self.picked("out", "coefficients", "plot", "checkpoint")
        return {name: Path(path) for name, path in given.items() if path is not None}
