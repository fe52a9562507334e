"""Spark registers the `DefaultSource` of every installed module whose name starts with `pyspark_`."""

from joindex.spark import JoindexDataSource as DefaultSource

__all__ = ["DefaultSource"]
