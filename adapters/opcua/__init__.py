"""OPC UA: a server that shows the plan and accepts reports, and a client that reads the signals of PLCs."""
