"""The one table of the names that programs give to the columns of summary statistics."""

from collections.abc import Mapping
from pathlib import Path

from infhs._support.checks import preview

# In the order of preference, and in any letter case.
_NAMES = {
    "variant": "rsid rsids snp id markername markerid variant_id variant snpid marker rs_id",
    "chromosome": "chromosome chrom chr",
    # BOLT-LMM's GENPOS is a genetic distance, but it has BP too. REGENIE's is the position.
    "position": "base_pair_location pos bp position genpos",
    # SAIGE's Tstat is a score, and no z.
    "z": "z zscore z_score z_stat t_stat stat ez",
    "beta": "beta b effect slope es log_odds",
    "odds-ratio": "or odds_ratio hazard_ratio hr",
    "se": "se standard_error stderr sebeta log(or)_se slope_se",
    "log10p": "log10p neg_log_10_p_value mlogp lp neg_log10_p log10_p",
    "p": "p p_value pvalue pval p.value p-value p_bolt_lmm_inf p_bolt_lmm pval_nominal p_linreg",
    "n": "n obs_ct n_total samplesize nmiss ss totalsamplesize weight",
    "trait": "phenotype_id molecular_trait_id",
}
# Those that have no flag: the rows' kind, and the ways to work out n.
_OTHER_NAMES = {
    "test": "test",
    "cases": "n_case n_cases ncase",
    "controls": "n_ctrl n_controls n_control ncontrol",
    "allele number": "an",
    "minor alleles": "ma_count",
    "frequency": "af",
}
# The effect allele, the other allele, and any further columns that show whose file it is.
_ALLELES = (
    ("effect_allele", "other_allele"),
    ("effect_allele", "non_effect_allele"),
    ("ea", "nea"),
    ("ea", "oa"),
    ("a1", "ref", "alt"),  # PLINK 2, whose A1 can be either
    ("allele2", "allele1", "af_allele2"),  # SAIGE
    ("allele2", "allele1", "ac_allele2"),
    ("allele2", "allele1", "tstat"),
    ("allele2", "allele1", "p.value", "markerid"),
    ("allele1", "allele0"),
    ("allele1", "allele2"),
    ("a1", "a2"),
    ("a1", "a0"),
    ("alt", "ref"),
    ("a1",),  # PLINK 1.9
)
EFFECT, OTHER, ALTERNATIVE = "effect-allele", "other-allele", "alternative allele"
# What each flag's column holds.
MEANINGS = {
    "variant": "the variant's name",
    "chromosome": "its chromosome",
    "position": "its position",
    EFFECT: "the allele whose effect is given",
    OTHER: "the other allele",
    "z": "the effect over its standard error",
    "beta": "the effect",
    "odds-ratio": "the effect as an odds or hazard ratio",
    "se": "the standard error of the effect, or of the ratio's logarithm",
    "p": "the two-sided p-value",
    "log10p": "minus its logarithm to the base 10",
    "n": "the number of people",
    "trait": "the trait, in a file of several",
}
# A flag for one of these rules out the columns that would be preferred to it.
_PREFERRED = {
    "beta": ("z", "odds-ratio"),
    "odds-ratio": ("z", "beta"),
    "se": ("z",),
    "p": ("log10p",),
}


def _plain(name: str) -> str:
    return name.strip().lstrip("#").casefold()


def _by_names(header: list[str]) -> dict[str, int]:
    found = {}
    for role, names in (_NAMES | _OTHER_NAMES).items():
        if known := [name for name in names.split() if name in header]:
            found[role] = header.index(known[0])
    alleles = next((x for x in _ALLELES if set(x) <= set(header)), ())
    found |= {
        role: header.index(name) for role, name in zip((EFFECT, OTHER), alleles, strict=False)
    }
    return found | ({ALTERNATIVE: header.index("alt")} if alleles[:2] == ("a1", "ref") else {})


def _require(found: Mapping[str, int], header: list[str], path: Path) -> None:
    has_sign, has_size = {"beta", "odds-ratio"} & set(found), {"se", "p", "log10p"} & set(found)
    if not ("z" in found or (has_sign and has_size)):
        lacking = "z, nor an effect with its standard error or p-value"
        flags = "--z-column, or --beta-column and --se-column"
    elif "variant" not in found and not {"chromosome", "position"} <= set(found):
        lacking, flags = "variant's name or position", "--variant-column"
    elif EFFECT not in found and "slope" not in map(_plain, header):  # tensorQTL gives none
        lacking, flags = "effect allele", "--effect-allele-column"
    else:
        return
    raise ValueError(
        f"{path} has no known column for the {lacking} (it has {preview(header, 30)}); name it "
        f"with {flags}"
    )


def find_columns(header: list[str], asked: Mapping[str, str], path: Path) -> dict[str, int]:
    """The position of each role's column. `asked` has the names that flags give."""
    plain = list(map(_plain, header))
    found, own = _by_names(plain), {}
    for role, name in asked.items():
        if _plain(name) not in plain:
            raise ValueError(
                f"{path} lacks the column {name!r} (it has {preview(header, 30)}); correct "
                f"--{role}-column"
            )
        own[role] = header.index(name) if name in header else plain.index(_plain(name))
    if EFFECT in own and own[EFFECT] == found.get(OTHER):
        own = {OTHER: found[EFFECT]} | own
    outdone = {x for role in own for x in _PREFERRED.get(role, ())}
    outdone |= {ALTERNATIVE} if OTHER in own else set()
    found = {x: k for x, k in found.items() if x not in outdone and k not in own.values()} | own
    _require(found, header, path)
    if twice := [header[k] for k in found.values() if header.count(header[k]) > 1]:
        raise ValueError(f"{path}: two columns have the name {twice[0]!r}; rename one")
    return found
