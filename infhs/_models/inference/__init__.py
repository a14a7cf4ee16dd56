"""What families and priors build their pieces of the engines from."""
