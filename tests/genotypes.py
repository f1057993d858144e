"""Small PLINK file sets, written and decoded by hand."""

import numpy as np


def calls(m, n, seed=0):
    """Counts of the first allele, with NaN for a missing call."""
    random = np.random.default_rng(seed)
    counts = random.binomial(2, random.uniform(0.1, 0.9, n), (m, n)).astype(float)
    return np.where(random.random((m, n)) < 0.05, np.nan, counts)


def filled(counts):
    return np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)


def write(stem, counts, phenotypes=None, names=None, alleles=None, places=None, samples=None):
    """The padding bits are not zero."""
    m, n = counts.shape
    codes = np.where(np.isnan(counts), 1, np.array([3, 2, 0])[np.nan_to_num(counts).astype(int)])
    codes = np.pad(codes.T, ((0, 0), (0, -m % 4)), constant_values=1).reshape(n, -1, 4)
    stem.with_suffix(".bed").write_bytes(
        b"\x6c\x1b\x01" + (codes @ [1, 4, 16, 64]).astype(np.uint8).tobytes()
    )
    names, alleles = names or [f"{stem.name}_{j}" for j in range(n)], alleles or ["A G"] * n
    places = places or [(1, j) for j in range(n)]
    variants = (f"{places[j][0]} {names[j]} 0 {places[j][1]} {alleles[j]}\n" for j in range(n))
    stem.with_suffix(".bim").write_text("".join(variants))
    samples = samples or [f"f{i} s{i}" for i in range(m)]
    values = [-9] * m if phenotypes is None else phenotypes
    stem.with_suffix(".fam").write_text("".join(f"{samples[i]} 0 0 0 {values[i]}\n" for i in range(m)))
    return stem.with_suffix(".bed")
