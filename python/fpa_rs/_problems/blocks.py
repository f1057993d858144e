"""The blocks of Algorithm 1, and their scalings `Q_i`, from a user's description."""

from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Floats, Indices
from .._parallel.layout import Layout
from .._penalties.partition import Partition, partition


class Blocks:
    """Collective to build. Arrays follow this rank's columns in the caller's order.

    By default the blocks are the penalty's `groups`, or else single columns.
    """

    def __init__(self, blocks: Any, groups: Partition | None, scaling: Any, layout: Layout) -> None:
        self.layout = layout
        self.partition = groups if blocks is None else partition("blocks", blocks, layout)
        self.block_of: Indices = (
            np.arange(layout.count) if self.partition is None else self.partition.group_of
        )
        self.count = layout.count if self.partition is None else len(self.partition.places)
        if groups is not None and len(np.unique(groups.group_of * self.count + self.block_of)) > len(
            groups.places
        ):
            raise ValueError("blocks must keep each of the penalty's groups whole")
        #: The diagonals of the `Q_i`; the whole matrices, if they were given; and their least eigenvalues.
        self.diagonal: Floats = np.ones(layout.count)
        self.matrices: list[Floats] | None = None
        self.least: Any = 1.0
        if layout.ranks.most(isinstance(scaling, tuple)):
            self._take_matrices(scaling)
        elif scaling is not None:
            self.diagonal = layout.own("scaling", scaling)
            self.least = np.full(self.count, np.inf)
            np.minimum.at(self.least, self.block_of, self.diagonal)

    def own(self, name: str, values: Any) -> Any:
        """This rank's part of one value for each block."""
        return (
            self.layout.own(name, values, "block")
            if self.partition is None
            else self.partition.own(name, values)
        )

    def members(self) -> list[Indices]:
        """The columns of each block, in rising order."""
        ends = np.bincount(self.block_of, minlength=self.count).cumsum()
        return np.split(np.argsort(self.block_of, kind="stable"), ends)[:-1]

    def _take_matrices(self, scaling: Any) -> None:
        self.matrices = [scaling[i] for i in self.own("scaling", np.arange(len(scaling)))]
        for columns, matrix in zip(self.members(), self.matrices, strict=True):
            if len(matrix) != len(columns):
                raise ValueError(
                    f"scaling has a matrix of order {len(matrix)} for a block of {len(columns)} columns"
                )
            self.diagonal[columns] = matrix.diagonal()
        self.least = np.array([np.linalg.eigvalsh(matrix)[0] for matrix in self.matrices])


def checked_scaling(scaling: Any) -> Any:
    """None, "columns", a positive vector, or a tuple of positive definite matrices."""
    if scaling is None or isinstance(scaling, str):
        return None if scaling is None else checks.choice("scaling", scaling, ["columns"])
    if not (hasattr(scaling, "__len__") and len(scaling) and np.ndim(scaling[0]) == 2):
        vector = checks.vector("scaling", scaling, None, "column")
        if (vector <= 0).any():
            raise ValueError("scaling must be positive, for each Q_i to be positive definite")
        return vector
    matrices = tuple(np.array(checks.finite("scaling", checks.real("scaling", Q)), float) for Q in scaling)
    for Q in matrices:
        if (
            Q.shape != Q.T.shape
            or not np.allclose(Q, Q.T, atol=1e-12 * np.abs(Q).max())
            or np.linalg.eigvalsh(Q)[0] <= 0
        ):
            raise ValueError("each matrix in scaling must be symmetric and positive definite")
    return matrices
