"""Real servers, clusters and faulty links on loopback, for the tests and the benchmarks."""
