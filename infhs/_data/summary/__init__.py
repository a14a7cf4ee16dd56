"""Summary statistics, and the linkage disequilibrium (LD) that goes with them."""
