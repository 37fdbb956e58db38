"""The system dU/dt = R(t, U): the three balances in finite elements, and the submodels."""
