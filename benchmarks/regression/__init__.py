"""A fixed, seeded sample of docs/accuracy.md, to show what a change to the numerics moves."""
