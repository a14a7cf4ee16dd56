"""`infhs qtl`: each gene on the variants around it, with the co-data shared between genes."""
