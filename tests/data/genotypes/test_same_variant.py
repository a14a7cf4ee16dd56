"""When two chromosomes are the same, and when two variants are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import infhs
from infhs._data.genotypes.variants import Variants, match_variants
from infhs._data.loci import common_names, position_of

HUMAN, CATTLE, MOUSE = (list(map(str, range(1, last + 1))) for last in (26, 30, 20))
INSERTION, DELETION = (".", "1", 50, "AT", "A"), (".", "1", 50, "A", "AT")
SNPS = [("rs1", "1", 10, "A", "G"), ("rs2", "1", 20, "C", "T")]
pytestmark = pytest.mark.filterwarnings("ignore:.*counts another allele")


def are_same(first, second, beside=()):
    names = common_names([first], [second, *beside], None)
    return names[first] == names[second]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *(("1", x) for x in ("chr1", "Chr01", "1.0", "CHR1", "NC_000001.11")),
        *(("chrX", x) for x in ("X", "x", "23", "23.0", "chr23", "PAR1", "PAR2", "XY", "25")),
        ("Y", "24"),
        ("chrM", "MT"),
        ("MT", "26"),
    ],
)
def test_spellings_of_one_chromosome(first, second):
    assert are_same(first, second)
    assert are_same(second, first)


@pytest.mark.parametrize(
    ("first", "second", "beside"),
    [
        ("1", "10", ()),
        ("1", "1_random", ()),
        ("2", "2L", ()),
        ("X", "Y", ()),
        ("23", "25", HUMAN),
        ("X", "23", CATTLE),
        ("X", "25", CATTLE),
        ("X", "23", ["X"]),
    ],
)
def test_other_chromosomes(first, second, beside):
    assert not are_same(first, second, beside)


@pytest.mark.parametrize("numbers", [CATTLE, MOUSE])
def test_a_letter_that_another_species_numbers_is_noted(numbers):
    with pytest.warns(infhs.InputWarning, match="--output-chr MT"):
        common_names(["1", "X"], numbers, "genes")


@given(st.integers(-(10**9), 10**9))
def test_a_position_survives_the_ways_to_print_it(position):
    assert {position_of(format(position, x)) for x in ("d", ".1f", ".9e")} == {position}


@pytest.mark.parametrize("text", ["1.5", "nan", "inf", "", "1e300", "12k"])
def test_what_is_no_position(text):
    assert position_of(text) is None


def swapped(records):
    return [(*x[:3], x[4], x[3]) for x in records]


def matched(fitted, found):
    at, sign = match_variants(Variants.of(fitted), Variants.of(found), "new")
    return np.where(sign == 0, None, at).tolist(), sign.tolist()


def test_mirrored_indels_are_two_variants_in_any_order():
    both = [INSERTION, DELETION, *SNPS]
    assert matched(both, both[::-1]) == ([3, 2, 1, 0], [1, 1, 1, 1])
    assert matched(both, both[1:]) == ([None, 0, 1, 2], [0, 1, 1, 1])
    assert matched([INSERTION, *SNPS], [DELETION, *SNPS]) == ([None, 1, 2], [0, 1, 1])


def test_a_swapped_indel_follows_its_identifier_or_the_snps():
    both = [INSERTION, DELETION, *SNPS]
    assert matched(both, swapped(both)) == ([0, 1, 2, 3], [-1] * 4)
    named = [("rs9", *INSERTION[1:])]
    assert matched(named + SNPS, swapped(named) + SNPS) == ([0, 1, 2], [-1, 1, 1])


def test_mirrored_indels_that_nothing_tells_apart_are_noted():
    indels = [INSERTION, DELETION]
    with pytest.warns(infhs.InputWarning, match="mistaken for the mirror image"):
        matched(indels + SNPS, indels + SNPS[:1] + swapped(SNPS[1:]))


def test_a_variant_that_plink_leaves_out_is_absent():
    assert matched(SNPS, [SNPS[0], ("rs2", "1", -20, "C", "T")]) == ([0, None], [1, 0])


def test_a_lone_mirror_image_is_known_where_all_alleles_are_swapped():
    assert matched([INSERTION, *SNPS], swapped([DELETION, *SNPS])) == ([None, 1, 2], [0, -1, -1])


def numbered(positions):
    return [(f"snp{k}", "1", x, "A", "G") for k, x in enumerate(positions)]


def test_names_that_were_numbered_again_yield_to_positions():
    with pytest.warns(infhs.InputWarning, match="same positions under other names"):
        assert matched(numbered([10, 20, 30, 40]), numbered([10, 30, 40]))[0] == [0, None, 1, 2]


def test_on_another_build_positions_yield_to_names():
    assert matched(numbered([10, 20, 30, 40]), numbered([5, 10, 33, 44]))[0] == [0, 1, 2, 3]
