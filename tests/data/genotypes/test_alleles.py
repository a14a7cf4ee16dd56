import itertools

import pytest

from infhs._data.genotypes.alleles import orientations
from infhs._support.reporting import collecting_warnings


def signs(*variants):
    """Each as "fitted counted, fitted other, found counted, found other"."""
    alleles = [x.replace("?", "").split(",") for x in variants]
    with collecting_warnings():
        return orientations([tuple(x[:2]) for x in alleles], [tuple(x[2:]) for x in alleles], "")


@pytest.mark.parametrize(
    ("variant", "sign"),
    [
        ("A,G,A,G", 1),
        ("A,G,G,A", -1),
        ("A,G,g,a", -1),
        ("A,G,0,G", 1),
        ("A,G,0,A", -1),
        ("A,G,G,0", -1),
        ("A,G,0,0", 1),
        ("A,G,C,G", 0),
        ("A,G,0,C", 0),
        ("A,G,T,C", 1),
        ("A,G,C,T", -1),
        ("A,T,T,A", -1),
        ("AT,A,A,AT", -1),
        ("AT,A,ATT,A", 0),
        ("A,?,A,G", 1),
        ("A,?,G,A", -1),
        ("A,?,0,G", 1),
        ("A,?,0,A", -1),
    ],
)
def test_one_variant(variant, sign):
    assert signs(variant).tolist() == [sign]


def test_a_palindrome_is_on_the_strand_of_the_rest():
    assert signs("A,T,A,T", "A,G,A,G").tolist() == [1, 1]
    assert signs("A,T,A,T", "A,G,T,C", "A,G,0,C").tolist() == [-1, 1, 1]
    assert signs("A,T,A,T", "A,G,T,C", "A,C,A,C").tolist() == [0, 1, 1]


def test_swapping_a_files_alleles_turns_every_sign():
    for a, b, c, d in itertools.product("ACGT", "ACGT", "ACGT0", "ACGT0"):
        if a != b and c != d:
            assert signs(f"{a},{b},{c},{d}") == -signs(f"{a},{b},{d},{c}")
