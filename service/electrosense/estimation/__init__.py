"""Online estimation: Greville, the least-squares summaries, and the orbit that keeps them."""
