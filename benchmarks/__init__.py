"""Speed and memory, each beside its peer from the same run: ``python -m benchmarks [TOPIC...]``."""
