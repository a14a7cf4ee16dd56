"""A message names only what its command can do."""

import pytest

from infhs._cli.advice import Advice

FIT, QTL = {"--family", "--log-cpm", "--groups", "--skip", "--max-iter"}, {"--skip"}


@pytest.mark.parametrize(
    ("message", "in_fit", "in_qtl"),
    [
        (
            "y has 1 outlier; check for errors, or resist them with family='student'",
            "y has 1 outlier; check for errors, or resist them with --family student",
            "y has 1 outlier; check for errors",
        ),
        (
            "X has counts; pass log_cpm=True or --log-cpm, or normalise them",
            "X has counts; pass --log-cpm, or normalise them",
            "X has counts; normalise them",
        ),
        (
            "it did not converge; raise max_iter",
            "it did not converge; raise --max-iter",
            "it did not converge",
        ),
        ("it lacks X; call with_training_data", "it lacks X", "it lacks X"),
    ],
)
def test_advice_is_in_the_commands_own_flags(message, in_fit, in_qtl):
    assert (Advice(FIT, FIT)(message), Advice(QTL, FIT)(message)) == (in_fit, in_qtl)


@pytest.mark.parametrize(
    "message",
    [
        "the feature 'max_iter; log_cpm=True' is constant; leave it out with --skip",
        "data/log_cpm.csv has no rows; check data/log_cpm.csv",
        "it is no .bed file; plink2 --vcf FILE --make-bed converts it",
    ],
)
def test_users_names_and_other_programs_flags_stay(message):
    assert Advice(QTL, FIT)(message) == message
