"""Random queries on random tables, answered by joindex and by DuckDB."""
