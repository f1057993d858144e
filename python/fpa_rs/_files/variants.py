"""Genetic variants, identified as in PLINK: by ID, and where that is not enough by place and alleles."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import Indices, Mask
from .names import listed

#: What PLINK writes for an allele that it has not seen.
_UNSEEN = ("0", ".")
_CHROMOSOMES = {"X": "23", "Y": "24", "XY": "25", "MT": "26", "M": "26"}


class Variant(NamedTuple):
    #: Its ID; or if that does not tell it from the others, `chromosome:position:allele:allele`.
    name: str
    #: The allele that is counted, and the other.
    allele: str
    other: str
    #: As in the .bim. None in what release 0.2 has stored.
    id: str | None = None
    chromosome: str | None = None
    position: int | None = None
    #: How many before it have the same name and alleles even so.
    copy: int = 0
    #: What a missing call counts as.
    mean: float = 0.0


class Matches(NamedTuple):
    places: Indices
    #: Whether the other allele is the one counted there; and whether nothing has been called there.
    is_swapped: Mask
    is_uncalled: Mask


def named(variants: Sequence[Variant]) -> list[Variant]:
    """With names that tell them apart, from their IDs."""
    times, copies, found = (
        Counter(variant.id for variant in variants),
        Counter[tuple[str, str]](),
        list(variants),
    )
    for at, variant in enumerate(variants):
        if variant.id == "." or times[variant.id] > 1:
            name = ":".join([str(variant.chromosome), str(variant.position), *sorted(variant[1:3])])
            found[at] = variant._replace(name=name, copy=copies[name, variant.allele])
            copies[name, variant.allele] += 1
    return found


def matched(wanted: Sequence[Variant], given: Sequence[Variant]) -> Matches:
    """Where each of the `wanted` is among the `given`."""
    by_id, by_place = defaultdict[str | None, list[int]](list), defaultdict[int | None, list[int]](list)
    wanted = list(map(_placed, wanted))
    ids, positions = {variant.id for variant in wanted}, {variant.position for variant in wanted}
    for at, variant in enumerate(given):
        if variant.id in ids and variant.id != ".":
            by_id[variant.id].append(at)
        if variant.position in positions:
            by_place[variant.position].append(at)

    places, lacking = dict[int, None](), []
    for variant in wanted:
        here = [
            at for at in by_place.get(variant.position, ()) if _chromosome(given[at]) == _chromosome(variant)
        ]
        # An ID of its own finds a variant on another build of the genome too. One that was shared needs its
        # place.
        by_name = [
            at for at in by_id.get(variant.id, ()) if at in here or _may_have_moved(variant, given[at])
        ]
        candidates = by_name or [at for at in here if "." in (variant.id, given[at].id)]
        usable = [at for at in candidates if _orientation(given[at], variant) is not None]
        if by_name and not usable:
            raise ValueError(
                f"variant {variant.name!r} has the alleles {given[by_name[0]][1:3]}, "
                f"but the model has {variant[1:3]}"
            )
        usable = [at for at in usable if at in here] or usable
        usable = [at for at in usable if {*given[at][1:3]} == {*variant[1:3]}] or usable
        # An insertion and a deletion at one place have the same alleles, in the other order.
        usable = [at for at in usable if given[at][1:3] == variant[1:3]] or usable
        if len(usable) > 1 and variant.position is None:
            raise ValueError(
                f"{len(usable)} variants are named {variant.name!r}, and the model lacks its place: fit again"
            )
        if len(usable) > variant.copy and usable[variant.copy] not in places:
            places[usable[variant.copy]] = None
        else:
            lacking.append(variant)
    if lacking:
        names = listed([variant.name for variant in lacking])
        elsewhere = ". Some of their IDs are there, but in other places" * any(v.id in by_id for v in lacking)
        raise ValueError(f"the files lack {len(lacking):,} of the model's variants: {names}{elsewhere}")
    signs = np.array([_orientation(given[at], variant) for at, variant in zip(places, wanted, strict=True)])
    return Matches(np.array([*places], np.intp), signs == -1, signs == 0)


def _placed(variant: Variant) -> Variant:
    """One that has only a name, with what that tells."""
    if variant.id is not None:
        return variant
    chromosome, position, *alleles = (*variant.name.split(":"), "")
    if position.isdecimal() and alleles == [*sorted(variant[1:3]), ""]:
        return variant._replace(id=".", chromosome=chromosome, position=int(position))
    return variant._replace(id=variant.name)


def _chromosome(variant: Variant) -> str:
    name = (variant.chromosome or "0").upper().removeprefix("CHR")
    return _CHROMOSOMES.get(name, name)


def _may_have_moved(wanted: Variant, given: Variant) -> bool:
    chromosomes = {_chromosome(wanted), _chromosome(given)}
    return wanted.name == wanted.id and (len(chromosomes) == 1 or "0" in chromosomes)


def _orientation(given: Variant, wanted: Variant) -> int | None:
    """1 if both count the same allele, -1 if each counts the other's other, and 0 if either has seen none."""
    ours, theirs = ([allele.upper() for allele in variant[1:3]] for variant in (given, wanted))
    if all(allele in _UNSEEN for allele in ours) or all(allele in _UNSEEN for allele in theirs):
        return 0
    for sign in (1, -1):
        known = [
            a == b for a, b in zip(ours, theirs[::sign], strict=True) if a not in _UNSEEN and b not in _UNSEEN
        ]
        if known and all(known):
            return sign
    return None
