"""Files of genotypes, and the rules for variants, alleles and chromosomes."""
