"""Long studies. Each is run as `python -m benchmarks.NAME`, and rewrites its part of docs/."""
