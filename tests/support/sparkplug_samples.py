"""Sparkplug metrics with extreme and null values, for round-trip and fuzzing tests."""

from flowdispatch.adapters.sparkplug.payload import DataSet, DataType, Metric

SAMPLE_METRICS = [
    Metric("a", DataType.INT8, -128),
    Metric("b", DataType.INT32, -1),
    Metric("c", DataType.INT64, -(2**63)),
    Metric("d", DataType.UINT64, 2**64 - 1),
    Metric("e", DataType.STRING, None),
    Metric("f", DataType.BOOLEAN, False),
    Metric("g", DataType.DATASET, DataSet(("x", "y"), (DataType.INT16, DataType.STRING), ((-2, "é"), (None, "")))),
]
