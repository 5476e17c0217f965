"""Many labelled recordings: their labels, and how their verdicts compare with those."""
