"""Finding and reading Parquet, CSV and JSON Lines files, with no JVM."""
