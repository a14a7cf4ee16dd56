import numpy as np
import pytest

from infhs._data.genotypes.kinship import repeated_donors


@pytest.mark.parametrize("seed", range(3))
def test_one_donors_samples_are_found_despite_errors_and_relatives_are_not(seed):
    rng = np.random.default_rng(seed)
    haplotypes = rng.random((2, 80, 1000)) < rng.uniform(0.05, 0.5, 1000)
    haplotypes[:, 70] = haplotypes[0, [10, 11]]  # a child
    haplotypes[:, 71] = haplotypes[0, 10], haplotypes[1, 11]  # and its sibling
    dosages = haplotypes.sum(axis=0) * 1.0
    assert repeated_donors(dosages, 0.002).tolist() == []
    dosages[60] = np.where(rng.random(1000) < 0.03, rng.integers(3, size=1000), dosages[5])
    dosages[rng.random(dosages.shape) < 0.05] = np.nan
    assert repeated_donors(dosages, 0.002).tolist() == [[5, 60]]
