"""Seeded problems of any size, for tests, studies and benchmarks."""
