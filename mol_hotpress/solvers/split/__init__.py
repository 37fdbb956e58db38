"""The submodels' unknowns in an implicit step, which are solved for in turn with the balances."""
